//! The authentication service and provisioning, through the binary.
