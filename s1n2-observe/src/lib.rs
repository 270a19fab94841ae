//! Metrics, status and tracing of a running gateway.
