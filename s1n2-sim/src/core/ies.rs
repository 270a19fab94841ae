//! NGAP IEs, to and from the core's own types.

use std::net::IpAddr;

use oxirush_nas::nas_5gs::NasUeSecurityCapability;
use oxirush_ngap::{BitString, Message, Ngap, helpers, ngap::*};
use s1n2_gtpu::{Endpoint, Teid};
use s1n2_keys::Plmn;
use s1n2_proto::Slice;

use super::{Checked, Config, Rates, require};

/// The IEs of a message or a transfer, in order, from an `Option` of each.
macro_rules! optional_ies {
    ($message:ident: $($ie:ident($value:expr)),* $(,)?) => {{
        let mut ies = Vec::new();
        $(if let Some(value) = $value {
            ies.push(oxirush_ngap::build_ngap_ie!($message, $ie(value))?);
        })*
        $message::new(ProtocolIEContainer(ies))
    }};
}
pub(super) use optional_ies;

pub(super) fn pdu<'a, M: Message<'a, Protocol = Ngap>>(message: &M) -> Checked<NGAP_PDU> {
    Ok(NGAP_PDU::of_message(message, M::CRITICALITY)?)
}

/// NGAP has no empty lists.
pub(super) fn filled<T>(items: Vec<T>) -> Option<Vec<T>> {
    Some(items).filter(|items| !items.is_empty())
}

pub(super) fn plmn(plmn: Plmn) -> PLMNIdentity {
    PLMNIdentity(plmn.to_ap_octets())
}

pub(super) fn three_octets(number: u32) -> [u8; 3] {
    let [_, octets @ ..] = number.to_be_bytes();
    octets
}

pub(super) fn number([high, middle, low]: [u8; 3]) -> u32 {
    u32::from_be_bytes([0, high, middle, low])
}

pub(super) fn tac_number(tac: &TAC) -> u32 {
    number(tac.0)
}

pub(super) fn slice(slice: Slice) -> SNSSAI {
    helpers::s_nssai(slice.sst, slice.sd.map(three_octets))
}

pub(super) fn allowed_nssai(slices: &[Slice]) -> AllowedNSSAI {
    AllowedNSSAI(slices.iter().map(|&allowed| AllowedNSSAIItem::new(slice(allowed), None)).collect())
}

pub(super) fn guami(config: &Config, amf: u8) -> Checked<GUAMI> {
    let amf = config.amf(amf)?;
    Ok(helpers::guami(plmn(config.plmn), amf.region, amf.set, amf.pointer)?)
}

pub(super) fn ue_ambr(rates: Rates) -> UEAggregateMaximumBitRate {
    UEAggregateMaximumBitRate::new(BitRate(rates.downlink), BitRate(rates.uplink), None)
}

pub(super) fn session_ambr(rates: Rates) -> PDUSessionAggregateMaximumBitRate {
    PDUSessionAggregateMaximumBitRate::new(BitRate(rates.downlink), BitRate(rates.uplink), None)
}

/// NGAP leaves out the bit of the null algorithm, which comes first in NAS (TS 38.413 9.3.1.86).
pub(super) fn capabilities(nas: Option<&NasUeSecurityCapability>) -> UESecurityCapabilities<'static> {
    let bits =
        |at| BitString::from([nas.and_then(|nas| nas.value.get(at)).map_or(0, |octet: &u8| octet << 1), 0]);
    UESecurityCapabilities::new(
        NRencryptionAlgorithms(bits(0)),
        NRintegrityProtectionAlgorithms(bits(1)),
        EUTRAencryptionAlgorithms(bits(2)),
        EUTRAintegrityProtectionAlgorithms(bits(3)),
        None,
    )
}

pub(super) fn tunnel(end: Endpoint) -> UPTransportLayerInformation<'static> {
    let address = match end.address {
        IpAddr::V4(address) => BitString::from(address.octets()),
        IpAddr::V6(address) => BitString::from(address.octets()),
    };
    let teid = GTPTEID(end.teid.0.to_be_bytes());
    UPTransportLayerInformation::gTPTunnel(GTPTunnel::new(TransportLayerAddress(address), teid, None))
}

/// The RAN node's end of a tunnel, in the family of the UPF's address (TS 38.414 5.1).
pub(super) fn endpoint(information: &UPTransportLayerInformation<'_>, upf: IpAddr) -> Checked<Endpoint> {
    let UPTransportLayerInformation::gTPTunnel(tunnel) = information else {
        return Err("the transport layer information is not a GTP tunnel".into());
    };
    let octets = tunnel.transport_layer_address.0.as_octets();
    let address = match (upf, octets.len()) {
        (IpAddr::V4(_), 4 | 20) => octets.first_chunk::<4>().map(|&octets| IpAddr::from(octets)),
        (IpAddr::V6(_), 16 | 20) => octets.last_chunk::<16>().map(|&octets| IpAddr::from(octets)),
        _ => None,
    };
    let address = address.filter(|address| !address.is_unspecified());
    let teid = Teid(u32::from_be_bytes(tunnel.gtp_teid.0));
    require(teid.0 != 0, "the downlink TEID is zero (TS 29.281 5.1)")?;
    Ok(Endpoint { address: address.ok_or("the UPF cannot reach the downlink tunnel's address")?, teid })
}
