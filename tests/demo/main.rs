//! The demo and its scenarios, through the binary.
