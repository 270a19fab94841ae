//! Carries EAP in Access-Requests (RFC 3579).

use super::listener::Request;
use super::packet::{Attribute, Reply, code};
use crate::eap::{self, Outcome, State};
use crate::policy::{self, Grant, Place};

/// The error is the reason for sending nothing.
pub(super) async fn answer<'a>(
    server: &eap::Server,
    request: &'a Request,
) -> Result<Reply<'a>, &'static str> {
    let packet = &request.packet;
    let eap = packet.all(Attribute::EapMessage).collect::<Vec<_>>().concat();
    let place = Place {
        nas_id: packet.first(Attribute::NasIdentifier).unwrap_or_default(),
        ssid: policy::ssid_of(packet.first(Attribute::CalledStationId).unwrap_or_default()),
    };
    // A State that is no UUID has been given a random one, which no exchange has.
    let state = if packet.first(Attribute::State).is_some() { State::Given } else { State::Absent };
    let turn =
        eap::Turn { id: request.id, state, src_ip: request.src_ip, eap: &eap, place, trace: &request.trace };
    Ok(match server.answer(&turn).await {
        Outcome::Request(eap) => request
            .reply(code::ACCESS_CHALLENGE)
            .with(Attribute::EapMessage, &eap)
            .with(Attribute::State, request.id.text().as_str().as_bytes()),
        Outcome::Success { eap, msk, session, grant } => {
            let accept =
                request.reply(code::ACCESS_ACCEPT).with(Attribute::EapMessage, &eap).with_session_keys(&msk);
            with_grant(accept.with(Attribute::Class, session.text().as_str().as_bytes()), &grant)
        }
        Outcome::Failure(eap) => request.reply(code::ACCESS_REJECT).with(Attribute::EapMessage, &eap),
        Outcome::Discard => return Err("stale_eap_identifier"),
    })
}

/// RFC 3580 3.31 for the VLAN.
fn with_grant<'a>(mut accept: Reply<'a>, grant: &Grant) -> Reply<'a> {
    const VLAN: u32 = 13;
    const IEEE_802: u32 = 6;
    if let Some(vlan) = &grant.vlan {
        accept = accept
            .with(Attribute::TunnelType, &VLAN.to_be_bytes())
            .with(Attribute::TunnelMediumType, &IEEE_802.to_be_bytes())
            .with(Attribute::TunnelPrivateGroupId, vlan.as_bytes());
    }
    match grant.session_timeout {
        Some(seconds) => accept.with(Attribute::SessionTimeout, &seconds.to_be_bytes()),
        None => accept,
    }
}
