//! Reads, writes, draws and replays S1, N2 and GTP-U captures.
