//! Drives the state machine with sockets, a clock and the user plane.
