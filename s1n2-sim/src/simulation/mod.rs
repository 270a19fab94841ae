//! The world under faults drawn from a seed.
