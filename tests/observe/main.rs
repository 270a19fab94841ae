//! Metrics, status, trace and doctor, through the binary.
