//! Every way in which an authentication fails, and the event that says so.

use s1n2_keys::Imsi;

use super::Turn;
use super::challenge::MAX_RESYNCS;
use crate::eap::message::Malformed;
use crate::log::event;
use crate::policy::Refusal;
use crate::problem::Problem;
use crate::store::StoreError;
use crate::vector::CallError;

#[derive(Debug)]
pub(super) enum Failure {
    Overloaded,
    ContextNotFound,
    Store(StoreError),
    Malformed(Malformed),
    UnsupportedType(u8),
    UnknownSubtype(u8),
    InvalidState {
        stage: &'static str,
        received: String,
    },
    IdentityInvalid(String),
    NoVector(Imsi, CallError),
    MacInvalid(Imsi),
    ResMismatch(Imsi),
    ResyncLimit(Imsi),
    PeerRejected(Imsi),
    ClientError {
        imsi: Option<Imsi>,
        code: u16,
    },
    Policy(Imsi, Refusal),
    /// A refusal by the policy, of which the peer has been notified.
    AlreadyLogged,
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        Self::Store(error)
    }
}

impl From<Malformed> for Failure {
    fn from(reason: Malformed) -> Self {
        Self::Malformed(reason)
    }
}

impl Failure {
    pub(super) fn log(&self, turn: &Turn) {
        let (trace, src_ip) = (turn.trace, turn.src_ip);
        match self {
            Self::Overloaded => event!(WARN, trace, "AUTH_OVERLOAD", "too many exchanges are open", %src_ip),
            Self::ContextNotFound => {
                event!(WARN, trace, "AUTH_CONTEXT_NOT_FOUND", "no exchange has this State")
            }
            Self::Store(error) => trace.store_failed(error),
            Self::Malformed(reason) => {
                event!(WARN, trace, "EAP_PARSE_ERR", "EAP is malformed", %src_ip, reason)
            }
            Self::UnsupportedType(eap_type) => {
                event!(INFO, trace, "EAP_UNSUPPORTED_TYPE", "the peer wants another method", %src_ip, %eap_type);
            }
            Self::UnknownSubtype(subtype) => {
                event!(WARN, trace, "EAP_UNKNOWN_SUBTYPE", "the subtype is unknown", %src_ip, %subtype);
            }
            Self::InvalidState { stage, received } => {
                event!(
                    WARN,
                    trace,
                    "EAP_INVALID_STATE",
                    "a message is out of turn",
                    current_state = stage,
                    received_msg = received
                );
            }
            Self::IdentityInvalid(identity) => {
                event!(WARN, trace, "EAP_IDENTITY_INVALID", "the identity is not a SIM's", %src_ip, identity);
            }
            Self::NoVector(imsi, CallError::Refused(Problem { status: 404, .. })) => {
                event!(INFO, trace, "AUTH_IMSI_NOT_FOUND", "no such subscriber", %imsi);
            }
            Self::NoVector(imsi, CallError::Refused(problem))
                if problem.detail == Problem::AUTS_MAC.detail =>
            {
                event!(WARN, trace, "SQN_RESYNC_MAC_ERR", "the MAC in AUTS is wrong", %imsi);
            }
            Self::NoVector(_, error) => {
                let (http_status, latency_ms) = (error.status(), trace.latency_ms());
                event!(ERROR, trace, "VECTOR_API_ERR", "there is no vector", %error, http_status, latency_ms);
            }
            Self::MacInvalid(imsi) => {
                event!(WARN, trace, "AUTH_MAC_INVALID", "the response is not authentic", %imsi)
            }
            Self::ResMismatch(imsi) => event!(WARN, trace, "AUTH_RES_MISMATCH", "RES is wrong", %imsi),
            Self::ResyncLimit(imsi) => {
                event!(WARN, trace, "AUTH_RESYNC_LIMIT", "the card accepts no SQN", %imsi, resync_count = MAX_RESYNCS);
            }
            Self::PeerRejected(imsi) => {
                event!(WARN, trace, "EAP_AUTH_REJECT", "the peer refused the challenge; check K, OPc and AMF", %src_ip, %imsi);
            }
            Self::ClientError { imsi, code } => {
                let imsi = imsi.map(|imsi| imsi.to_string()).unwrap_or_default();
                event!(WARN, trace, "EAP_CLIENT_ERROR", "the peer gave up", %src_ip, imsi, error_code = %code);
            }
            Self::Policy(imsi, refusal) => log_refusal(turn, *imsi, refusal),
            Self::AlreadyLogged => {}
        }
    }
}

fn log_refusal(Turn { trace, place, .. }: &Turn, imsi: Imsi, refusal: &Refusal) {
    match refusal {
        Refusal::NoPolicy => event!(INFO, trace, "AUTH_POLICY_NOT_FOUND", "the SIM has no policy", %imsi),
        Refusal::Unreadable(error) => {
            event!(WARN, trace, "POLICY_PARSE_ERR", "the policy is broken", %imsi, error)
        }
        Refusal::Denied => {
            let (nas_id, ssid) = (String::from_utf8_lossy(place.nas_id), String::from_utf8_lossy(place.ssid));
            event!(INFO, trace, "AUTH_POLICY_DENIED", "the policy refuses", %imsi, %nas_id, %ssid);
        }
    }
}
