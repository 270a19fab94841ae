//! One SCTP association type over two back ends, kernel and userspace.
