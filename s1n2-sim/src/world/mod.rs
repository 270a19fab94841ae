//! The peers and the gateway on a virtual clock.
