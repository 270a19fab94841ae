//! OAP and MISAUTH through the real binary, over sockets.

mod misauth;
mod oap;
mod process;
mod service;
