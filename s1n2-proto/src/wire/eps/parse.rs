//! What a phone's messages mean.

use oxirush_nas::nas_eps::*;
use oxirush_security::nas_eps::compute_hash_mme;
use s1n2_keys::Imsi;

use super::{Capabilities, PdnType as Versions};
use crate::Config;
use crate::ids::{Ebi, IdSet, MTmsi, Pti};
use crate::qos::{Gbr, Rates};

/// A message from a phone.
pub(crate) enum FromPhone {
    Attach(Box<AttachRequest>),
    AttachComplete {
        bearer_accepted: bool,
    },
    Detach(DetachRequest),
    DetachAccept,
    Update(UpdateRequest),
    /// Tracking Area Update Complete or GUTI Reallocation Complete.
    GutiTaken,
    Service(ServiceRequest),
    Identity(Option<Imsi>),
    Response(Vec<u8>),
    ChallengeRefused {
        cause: u8,
        auts: Option<Vec<u8>>,
    },
    SecurityModeComplete {
        imeisv: Option<[u8; 9]>,
        replayed: Option<Box<AttachRequest>>,
    },
    SecurityModeReject(u8),
    Sms(Vec<u8>),
    Status(u8),
    Session(Ebi, Pti, Esm),
    /// One that only a network sends, or of a feature that we never offered.
    Unexpected,
}

/// A session management message from a phone.
pub(crate) enum Esm {
    Connect(PdnRequest),
    Disconnect(Ebi),
    Information { apn: Option<Vec<u8>>, options: Option<Options> },
    Accepted(Step),
    Rejected(u8),
    Resources(ResourceRequest),
    Status(u8),
    Unexpected,
}

/// The three things that the network does to a bearer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Activate,
    Modify,
    Deactivate,
}

/// Who a phone says that it is.
#[derive(Clone, Copy)]
pub(crate) enum Identity {
    Imsi(Imsi),
    /// A GUTI of this gateway.
    Ours(MTmsi),
    Foreign,
    Imei,
}

#[derive(Clone)]
pub(crate) struct AttachRequest {
    pub(crate) identity: Identity,
    pub(crate) combined: bool,
    pub(crate) emergency: bool,
    pub(crate) ksi: u8,
    pub(crate) capabilities: Capabilities,
    pub(crate) drx: Option<u8>,
    pub(crate) pti: Pti,
    /// Absent if the container holds anything but a PDN Connectivity Request.
    pub(crate) pdn: Option<PdnRequest>,
    /// HashMME of the message (TS 33.401 I.2).
    pub(crate) hash: [u8; 8],
}

#[derive(Clone)]
pub(crate) struct PdnRequest {
    /// Absent for non-IP and Ethernet.
    pub(crate) pdn_type: Option<Versions>,
    pub(crate) emergency: bool,
    /// It asks to move a connection here from another access.
    pub(crate) handover: bool,
    /// The APN and options follow once ciphering is on.
    pub(crate) more: bool,
    pub(crate) apn: Option<Vec<u8>>,
    pub(crate) options: Option<Options>,
}

/// Protocol configuration options, and whether they came in the extended IE.
#[derive(Clone)]
pub(crate) struct Options {
    pub(crate) octets: Vec<u8>,
    pub(crate) extended: bool,
}

pub(crate) struct DetachRequest {
    pub(crate) identity: Identity,
    pub(crate) switch_off: bool,
    /// The phone leaves only the circuit-switched services.
    pub(crate) imsi_only: bool,
}

pub(crate) struct UpdateRequest {
    pub(crate) identity: Identity,
    pub(crate) combined: bool,
    pub(crate) periodic: bool,
    pub(crate) active: bool,
    pub(crate) bearers: Option<IdSet>,
    pub(crate) drx: Option<u8>,
    pub(crate) new_radio_capability: bool,
    pub(crate) capabilities: Option<Capabilities>,
}

#[derive(Default)]
pub(crate) struct ServiceRequest {
    pub(crate) tmsi: Option<MTmsi>,
    pub(crate) cs_fallback: bool,
    pub(crate) bearers: Option<IdSet>,
}

/// A Bearer Resource Allocation or Modification Request.
pub(crate) struct ResourceRequest {
    pub(crate) allocation: bool,
    pub(crate) ebi: Ebi,
    pub(crate) traffic: Option<Tft>,
    /// The QCI and its rates.
    pub(crate) qos: Option<(u8, Option<Gbr>)>,
}

/// A message that cannot be read, and what clause 7 has us answer.
pub(crate) struct Unreadable {
    pub(crate) why: String,
    pub(crate) answer: Option<Vec<u8>>,
}

pub(crate) fn read(plain: &[u8], config: &Config) -> Result<FromPhone, Unreadable> {
    let decoded = NasEpsMessage::decode_with_direction(plain, Direction::Uplink);
    let answer =
        NasEpsMessage::answer_to(plain, &decoded, Direction::Uplink).and_then(|answer| answer.encode().ok());
    match decoded {
        Ok(NasEpsMessage::Emm(_, message)) if answer.is_none() => Ok(emm(message, plain, config)),
        Ok(NasEpsMessage::Esm(header, message)) if answer.is_none() => Ok(FromPhone::Session(
            Ebi(header.eps_bearer_identity),
            Pti(header.procedure_transaction_identity),
            esm(message),
        )),
        Ok(_) => Err(Unreadable {
            why: "it is protected twice, or has an IE that we must know and do not".into(),
            answer,
        }),
        Err(error) => Err(Unreadable { why: error.to_string(), answer }),
    }
}

fn emm(message: NasEmmMessage, plain: &[u8], config: &Config) -> FromPhone {
    use NasEmmMessage as M;
    let bearers = |status: &Option<NasEpsBearerContextStatus>| IdSet::from_octets(&status.as_ref()?.value);
    match message {
        M::AttachRequest(request) => FromPhone::Attach(attach(&request, plain, config)),
        M::AttachComplete(complete) => {
            let inner = NasEpsMessage::decode(&complete.esm_message_container.value);
            let accepted = matches!(
                inner,
                Ok(NasEpsMessage::Esm(_, NasEsmMessage::ActivateDefaultEpsBearerContextAccept(_)))
            );
            FromPhone::AttachComplete { bearer_accepted: accepted }
        }
        M::DetachRequestUeOriginating(request) => FromPhone::Detach(DetachRequest {
            identity: identity(&request.eps_mobile_identity, config),
            switch_off: request.detach_type.value & 8 != 0,
            imsi_only: request.detach_type.value & 7 == 2,
        }),
        M::DetachAccept(_) => FromPhone::DetachAccept,
        M::TrackingAreaUpdateRequest(request) => FromPhone::Update(UpdateRequest {
            identity: identity(&request.old_guti, config),
            combined: matches!(request.eps_update_type.value & 7, 1 | 2),
            periodic: request.eps_update_type.value & 7 == 3,
            active: request.eps_update_type.value & 8 != 0,
            bearers: bearers(&request.eps_bearer_context_status),
            drx: drx(&request.drx_parameter),
            capabilities: request.ue_network_capability.as_ref().map(|eps| {
                let nr = request.ue_additional_security_capability.as_ref().map(|nr| nr.value.as_slice());
                Capabilities::new(eps, request.ms_network_capability.as_ref(), nr)
            }),
            new_radio_capability: request
                .ue_radio_capability_information_update_needed
                .is_some_and(|flag| flag.value & 1 == 1),
        }),
        M::TrackingAreaUpdateComplete(_) | M::GutiReallocationComplete(_) => FromPhone::GutiTaken,
        M::ExtendedServiceRequest(request) => FromPhone::Service(ServiceRequest {
            tmsi: request.m_tmsi.as_tmsi().map(MTmsi),
            cs_fallback: request.service_type.value & 0x0f < 8,
            bearers: bearers(&request.eps_bearer_context_status),
        }),
        M::IdentityResponse(response) => FromPhone::Identity(
            response.mobile_identity.as_imsi().and_then(|imsi| imsi.as_str().parse().ok()),
        ),
        M::AuthenticationResponse(response) => {
            FromPhone::Response(response.authentication_response_parameter.value.to_vec())
        }
        M::AuthenticationFailure(failure) => FromPhone::ChallengeRefused {
            cause: failure.emm_cause.value,
            auts: failure.authentication_failure_parameter.map(|auts| auts.value.to_vec()),
        },
        M::SecurityModeComplete(complete) => FromPhone::SecurityModeComplete {
            imeisv: complete
                .imeisv
                .filter(|id| id.as_imeisv().is_some())
                .and_then(|id| id.value.first_chunk().copied()),
            replayed: complete.replayed_nas_message_container.and_then(|container| {
                match NasEpsMessage::decode_with_direction(&container.value, Direction::Uplink) {
                    Ok(NasEpsMessage::Emm(_, M::AttachRequest(request))) => {
                        Some(attach(&request, &container.value, config))
                    }
                    _ => None,
                }
            }),
        },
        M::SecurityModeReject(reject) => FromPhone::SecurityModeReject(reject.emm_cause.value),
        M::UplinkNasTransport(transport) => FromPhone::Sms(transport.nas_message_container.value.to_vec()),
        M::EmmStatus(status) => FromPhone::Status(status.emm_cause.value),
        _ => FromPhone::Unexpected,
    }
}

fn esm(message: NasEsmMessage) -> Esm {
    use NasEsmMessage as M;
    match message {
        M::PdnConnectivityRequest(request) => Esm::Connect(PdnRequest {
            pdn_type: match request.pdn_type.value & 7 {
                1 => Some(Versions::V4),
                2 | 4 => Some(Versions::V6),
                3 => Some(Versions::Both),
                _ => None,
            },
            emergency: matches!(request.request_type.value & 7, 4 | 6),
            handover: request.request_type.value & 7 == 2,
            more: request.esm_information_transfer_flag.is_some_and(|flag| flag.value & 1 == 1),
            apn: request.access_point_name.map(|apn| apn.value.to_vec()),
            options: options(
                request.protocol_configuration_options,
                request.extended_protocol_configuration_options,
            ),
        }),
        M::PdnDisconnectRequest(request) => {
            Esm::Disconnect(Ebi(request.linked_eps_bearer_identity.value & 0x0f))
        }
        M::EsmInformationResponse(response) => Esm::Information {
            apn: response.access_point_name.map(|apn| apn.value.to_vec()),
            options: options(
                response.protocol_configuration_options,
                response.extended_protocol_configuration_options,
            ),
        },
        M::ActivateDefaultEpsBearerContextAccept(_) | M::ActivateDedicatedEpsBearerContextAccept(_) => {
            Esm::Accepted(Step::Activate)
        }
        M::ModifyEpsBearerContextAccept(_) => Esm::Accepted(Step::Modify),
        M::DeactivateEpsBearerContextAccept(_) => Esm::Accepted(Step::Deactivate),
        M::ActivateDefaultEpsBearerContextReject(reject) => Esm::Rejected(reject.esm_cause.value),
        M::ActivateDedicatedEpsBearerContextReject(reject) => Esm::Rejected(reject.esm_cause.value),
        M::ModifyEpsBearerContextReject(reject) => Esm::Rejected(reject.esm_cause.value),
        M::BearerResourceAllocationRequest(request) => Esm::Resources(ResourceRequest {
            allocation: true,
            ebi: Ebi(request.linked_eps_bearer_identity.value & 0x0f),
            traffic: Tft::from_bytes(&request.traffic_flow_aggregate.value),
            qos: required_qos(&request.required_traffic_flow_qos),
        }),
        M::BearerResourceModificationRequest(request) => Esm::Resources(ResourceRequest {
            allocation: false,
            ebi: Ebi(request.eps_bearer_identity_for_packet_filter.value & 0x0f),
            traffic: Tft::from_bytes(&request.traffic_flow_aggregate.value),
            qos: request.required_traffic_flow_qos.as_ref().and_then(required_qos),
        }),
        M::EsmStatus(status) => Esm::Status(status.esm_cause.value),
        _ => Esm::Unexpected,
    }
}

fn attach(request: &NasAttachRequest, plain: &[u8], config: &Config) -> Box<AttachRequest> {
    let (pti, pdn) = match NasEpsMessage::decode(&request.esm_message_container.value) {
        Ok(NasEpsMessage::Esm(header, message)) => {
            (Pti(header.procedure_transaction_identity), Some(esm(message)))
        }
        _ => (Pti::NONE, None),
    };
    let nr = request.ue_additional_security_capability.as_ref().map(|nr| nr.value.as_slice());
    Box::new(AttachRequest {
        identity: identity(&request.eps_mobile_identity, config),
        combined: request.eps_attach_type.value & 7 == 2,
        emergency: request.eps_attach_type.value & 7 == 6,
        ksi: request.nas_key_set_identifier.value & 7,
        capabilities: Capabilities::new(
            &request.ue_network_capability,
            request.ms_network_capability.as_ref(),
            nr,
        ),
        drx: drx(&request.drx_parameter),
        pti,
        pdn: if let Some(Esm::Connect(pdn)) = pdn { Some(pdn) } else { None },
        hash: compute_hash_mme(plain),
    })
}

fn identity(identity: &NasEpsMobileIdentity, config: &Config) -> Identity {
    if let Some(imsi) = identity.as_imsi().and_then(|imsi| imsi.as_str().parse().ok()) {
        return Identity::Imsi(imsi);
    }
    let tmsi = identity.value.last_chunk().map(|&tmsi| MTmsi(u32::from_be_bytes(tmsi)));
    match tmsi {
        _ if identity.as_imei().is_some() => Identity::Imei,
        Some(tmsi) if identity.value[1..] == super::emm::guti(config, tmsi).value[1..] => {
            Identity::Ours(tmsi)
        }
        _ => Identity::Foreign,
    }
}

/// The DRX value for S1 mode (TS 24.008 10.5.5.6).
fn drx(parameter: &Option<NasDrxParameter>) -> Option<u8> {
    Some(parameter.as_ref()?.value.get(1)? >> 4)
}

fn options(
    plain: Option<NasProtocolConfigurationOptions>,
    extended: Option<NasExtendedProtocolConfigurationOptions>,
) -> Option<Options> {
    let extended = extended.map(|options| Options { octets: options.value.to_vec(), extended: true });
    extended.or_else(|| plain.map(|options| Options { octets: options.value.to_vec(), extended: false }))
}

fn required_qos(required: &NasEpsQualityOfService) -> Option<(u8, Option<Gbr>)> {
    let qos = required.qos()?;
    let kbps = |rate| if let Some(EpsBitRate::Kbps(kbps)) = rate { kbps } else { 0 };
    let gbr = Gbr {
        maximum: Rates::from_kbps(kbps(qos.mbr_dl()), kbps(qos.mbr_ul())),
        guaranteed: Rates::from_kbps(kbps(qos.gbr_dl()), kbps(qos.gbr_ul())),
    };
    Some((qos.qci, (gbr != Gbr::default()).then_some(gbr)))
}
