//! The gateway's state machine between the simulated radio network and the simulated core, in memory.

mod lab;
mod scenarios;
