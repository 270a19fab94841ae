//! An AMF, an SMF and a UPF.
