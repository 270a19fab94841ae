//! The simulated core, held to what UERANSIM said to Open5GS and to what Open5GS answered.
#![cfg(test)]

mod recordings;
mod replay;
mod strictness;
mod timers;
