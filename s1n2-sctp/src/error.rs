//! What can go wrong in a call.

use std::io;
use std::net::SocketAddr;

use crate::MAX_MESSAGE;

/// A stack, a listener or an association could not be made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Kernel SCTP was asked for, and there is none.
    #[error("this kernel has no SCTP ({0}): run `modprobe sctp`, or set sctp = \"auto\"")]
    NoKernelSctp(io::Error),
    /// Userspace SCTP was needed, and a raw socket is not allowed.
    #[error("userspace SCTP needs a raw socket ({0}): grant CAP_NET_RAW, or run `modprobe sctp`")]
    NoRawSocket(io::Error),
    /// Userspace SCTP was asked for beside the kernel's.
    #[error("the kernel's SCTP is loaded and would abort userspace associations: set sctp = \"auto\"")]
    KernelSctpInTheWay,
    /// An address list was empty.
    #[error("no address was given")]
    NoAddress,
    /// The address cannot be listened on.
    #[error("cannot listen for SCTP on {0}: {1}")]
    Listen(SocketAddr, io::Error),
    /// No packet can be sent to the peer.
    #[error("cannot connect to {0}: {1}")]
    Connect(SocketAddr, io::Error),
}

/// A message was not queued.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// The association is not up yet, or has ended.
    #[error("the association is not up")]
    NotUp,
    /// The stream is not below the negotiated count.
    #[error("stream {0} was not negotiated")]
    Stream(u16),
    /// The message is empty or too long.
    #[error("a message must have 1 to {MAX_MESSAGE} octets, not {0}")]
    Size(usize),
}
