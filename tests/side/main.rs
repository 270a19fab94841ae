//! OAP and MISAUTH, through the binary.
