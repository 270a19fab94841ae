//! Runs the real gateway between simulated peers over real sockets.
