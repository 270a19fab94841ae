//! A network namespace without a name, which the kernel removes with its last user.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;

use nix::sched::{CloneFlags, setns, unshare};

/// One host's network stack.
#[derive(Clone)]
pub struct Namespace(Option<Arc<File>>);

impl Namespace {
    /// Whichever the calling thread is in.
    pub(super) const SHARED: Self = Self(None);

    pub(super) fn new() -> io::Result<Self> {
        let home = current()?;
        unshare(CloneFlags::CLONE_NEWNET)?;
        let new = current();
        setns(home, CloneFlags::CLONE_NEWNET)?;
        Ok(Self(Some(Arc::new(new?))))
    }

    /// Does `work` on that host. The sockets and processes that it makes stay there.
    pub fn run<T, E: From<io::Error>>(&self, work: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        let Some(namespace) = &self.0 else { return work() };
        let home = current()?;
        setns(namespace, CloneFlags::CLONE_NEWNET).map_err(io::Error::from)?;
        let result = work();
        setns(home, CloneFlags::CLONE_NEWNET).map_err(io::Error::from)?;
        result
    }

    pub(super) fn descriptor(&self) -> Option<RawFd> {
        self.0.as_ref().map(AsRawFd::as_raw_fd)
    }
}

fn current() -> io::Result<File> {
    File::open("/proc/thread-self/ns/net")
}
