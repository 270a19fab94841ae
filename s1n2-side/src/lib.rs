//! OAP and MISAUTH, servers and clients.
