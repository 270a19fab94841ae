//! The running gateway and its configuration, through the binary.
