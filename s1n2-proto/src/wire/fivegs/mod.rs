//! 5GS NAS (TS 24.501), as the UE speaks it.

pub(crate) mod gmm;
pub(crate) mod gsm;
pub(crate) mod parse;

/// The UE security capability that we announce for every phone: all of 5G's and EPS's algorithms but
/// null integrity. NAS ends here, so the phone's own capabilities do not bind this face.
pub(crate) const CAPABILITY: [u8; 4] = [0xf0, 0x70, 0xf0, 0x70];
