//! The user plane: loads the XDP program, programs its maps and runs the socket path.
