//! Inspect and replay, through the binary.
