//! Packages, completions and service files.
