//! The subscribers, who differ only in their IMSI.
#![allow(unused_variables, clippy::todo)]

use s1n2_keys::{Imsi, Plmn};
use s1n2_proto::{HomeKey, SuciProfile};

/// Every subscriber's K.
pub const K: [u8; 16] = 0x465B5CE8_B199B49F_AA5F0A2E_E238A6BC_u128.to_be_bytes();
/// Every subscriber's OPc.
pub const OPC: [u8; 16] = 0xE8ED289D_EBA952E4_283B54E8_8E6183CA_u128.to_be_bytes();

/// The IMSI of a subscriber, counted from 1: 001010000000001 upward in PLMN 001-01.
pub fn imsi(plmn: Plmn, number: u32) -> Imsi {
    todo!()
}

/// The home network's public key for a profile.
pub fn home_key(profile: SuciProfile) -> HomeKey {
    todo!()
}
