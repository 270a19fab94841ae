//! S1AP (TS 36.413).

pub(crate) mod build;
pub(crate) mod parse;

pub(crate) use oxirush_s1ap::s1ap::{
    ENBStatusTransferTransparentContainer, OverloadAction, PagingDRX, RRCEstablishmentCause, S1APPDU,
    TimeToWait,
};
use s1n2_keys::Plmn;

use super::names::PduNames;
use crate::ids::{EnbUeId, GlobalEnbId, MmeUeId};

pub(crate) fn name(pdu: &S1APPDU<'_>) -> &'static str {
    static NAMES: PduNames = PduNames::new();
    NAMES.of(pdu.direction(), pdu.procedure_code(), pdu)
}

/// A tracking area and the networks that it broadcasts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Area {
    pub(crate) tac: u16,
    pub(crate) plmns: Vec<Plmn>,
}

/// What an eNB says of itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Profile {
    pub(crate) id: GlobalEnbId,
    pub(crate) name: Option<String>,
    pub(crate) areas: Vec<Area>,
    pub(crate) drx: PagingDRX,
}

impl Profile {
    /// The tracking areas in which it broadcasts this network.
    pub(crate) fn tacs(&self, plmn: Plmn) -> impl Iterator<Item = u16> {
        self.areas.iter().filter(move |area| area.plmns.contains(&plmn)).map(|area| area.tac)
    }
}

/// An S1 connection by either of its names, or both.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Named {
    pub(crate) mme: Option<MmeUeId>,
    pub(crate) enb: Option<EnbUeId>,
}
