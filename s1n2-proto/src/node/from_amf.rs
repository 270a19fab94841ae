//! Takes each PDU from an AMF to its procedure, or gives it the answer of TS 38.413 clause 10.

use oxirush_ngap::NgapPduKind;
use oxirush_ngap::ngap::Criticality;

use crate::ids::{IdSet, N2Ids, PhoneKey, RanUeId};
use crate::outbox::About;
use crate::wire::causes::{self, Cause};
use crate::wire::ngap::parse::{self, Connected, FromAmf};
use crate::wire::ngap::{self, NGAPPDU, Named, build};
use crate::{AmfId, EnbId, Failure, Gateway, Link, MAX_PDU};

impl Gateway {
    pub(crate) fn receive_ngap(&mut self, enb: EnbId, amf: AmfId, octets: &[u8]) {
        let Some(ours) = self.shared.amf(enb, amf).filter(|amf| amf.is_open()).map(|amf| amf.local) else {
            return;
        };
        let link = Link::N2(enb, amf);
        let pdu = match parse::decode(octets) {
            Ok(pdu) if octets.len() <= MAX_PDU => pdu,
            refused => {
                let why = refused.err().map_or_else(|| "it is too long".into(), |error| error.to_string());
                self.shared.out.receiving(link, "Undecodable");
                self.shared.out.problem(
                    Some(enb),
                    None,
                    Failure::new("ngap_malformed", format!("a PDU from the AMF cannot be read: {why}")),
                );
                return self
                    .shared
                    .send(link, build::error_indication(Named::default(), &causes::TRANSFER_SYNTAX, None));
            }
        };
        self.shared.out.receiving(link, ngap::name(&pdu));
        match parse::read(&pdu, ours) {
            Err(malformed) => self.refuse_ngap(
                enb,
                amf,
                &pdu,
                Some(malformed.cause()),
                "ngap_malformed",
                &malformed.to_string(),
            ),
            Ok(FromAmf::Connected(named, message)) => return self.connected_ngap(enb, amf, named, message),
            Ok(FromAmf::Paging(identity)) => {
                if let Some(&key) = self.shared.index.tmsi_5g.get(&identity) {
                    self.with_phone(key, |call| call.core_pages());
                }
            }
            Ok(FromAmf::SetUp(description)) => self.ng_setup_accepted(enb, amf, description),
            Ok(FromAmf::NotSetUp(refusal)) => self.ng_setup_refused(enb, amf, refusal),
            Ok(FromAmf::ConfigurationUpdate(description)) => {
                self.shared.send(link, build::configuration_acknowledge());
                self.amf_changes(enb, amf, |amf| amf.learn(description));
            }
            Ok(FromAmf::ConfigurationTaken) => self.amf_answers_update(enb, amf, None),
            Ok(FromAmf::ConfigurationRefused(refusal)) => self.amf_answers_update(enb, amf, Some(refusal)),
            Ok(FromAmf::Unavailable(gone)) => {
                self.amf_changes(enb, amf, |amf| amf.guamis.retain(|guami| !gone.contains(guami)))
            }
            Ok(FromAmf::Overload(overload)) => self.amf_changes(enb, amf, |amf| amf.overload = overload),
            Ok(FromAmf::Reset { cause, only }) => self.amf_resets(enb, amf, cause, only),
            Ok(FromAmf::ErrorIndication { named, cause }) => self.amf_reports(enb, amf, named, cause),
            Ok(FromAmf::Noted) => {}
            Ok(FromAmf::Unsupported(criticality)) => {
                let cause = if criticality == Criticality::reject {
                    causes::ABSTRACT_SYNTAX
                } else {
                    causes::NOT_COMPREHENDED
                };
                let cause = (criticality != Criticality::ignore).then_some(cause);
                self.refuse_ngap(enb, amf, &pdu, cause, "ngap_unsupported", "it is not served");
            }
        }
        self.shared.reschedule_enb(enb);
    }

    /// The connection on this association that has our name, or else the AMF's.
    pub(super) fn find_n2(&self, enb: EnbId, amf: AmfId, named: Named) -> Option<(RanUeId, PhoneKey)> {
        let connections = &self.shared.enbs.get(&enb)?.amfs.get(usize::from(amf.0))?.connections;
        let theirs = |key: PhoneKey| self.phones.get(key)?.core.n2.as_ref()?.amf_id;
        match named.ran {
            Some(id) => connections.get(&id).map(|&key| (id, key)),
            None => named.amf.and_then(|id| {
                connections
                    .iter()
                    .map(|(&id, &key)| (id, key))
                    .filter(|&(_, key)| theirs(key) == Some(id))
                    .min()
            }),
        }
    }

    fn connected_ngap(&mut self, enb: EnbId, amf: AmfId, named: Named, message: Connected<'_>) {
        if let Some((id, key)) = self.find_n2(enb, amf, named) {
            self.with_phone(key, |call| call.receive_ngap(enb, id, named.amf, message));
            return;
        }
        let answer = match (message, named.amf.zip(named.ran)) {
            // We may have given up waiting for this.
            (Connected::ReleaseCommand(_), Some((amf, ran))) => {
                build::release_complete(N2Ids { amf, ran }, IdSet::default())
            }
            (Connected::PathNotSwitched, _) => return,
            _ => {
                let failure =
                    Failure::new("ngap_unknown_id", "the AMF named a connection that we do not have");
                self.shared.out.problem(Some(enb), None, failure);
                build::error_indication(named, &causes::UNKNOWN_ID, None)
            }
        };
        self.shared.send_to_amf(enb, amf, Some(named.ran.unwrap_or(RanUeId(0))), About::default(), answer);
    }

    /// An AMF that does not know a connection has no other way to end it (10.6).
    fn amf_reports(&mut self, enb: EnbId, amf: AmfId, named: Named, cause: Cause) {
        let connection = self.find_n2(enb, amf, named);
        let imsi = connection.and_then(|(_, key)| self.phones.get(key)?.imsi);
        self.shared.out.problem(
            Some(enb),
            imsi,
            Failure::new("amf_error", format!("the AMF sent Error Indication: {cause:?}")),
        );
        if [causes::UNKNOWN_ID, causes::UNKNOWN_PAIR].contains(&cause) {
            self.drop_n2_connections(enb, amf, connection.into_iter().collect());
        }
    }

    fn refuse_ngap(
        &mut self,
        enb: EnbId,
        amf: AmfId,
        pdu: &NGAPPDU<'_>,
        cause: Option<Cause>,
        label: &'static str,
        why: &str,
    ) {
        self.shared.out.problem(
            Some(enb),
            None,
            Failure::new(label, format!("{} from the AMF: {why}", ngap::name(pdu))),
        );
        // An error about an error could go back and forth for ever (10.5).
        if let Some(cause) = cause.filter(|_| pdu.kind() != NgapPduKind::Initiating_ErrorIndication) {
            self.shared.send_to_amf(
                enb,
                amf,
                parse::named(pdu).ran,
                About::default(),
                build::refusal(pdu, &cause),
            );
        }
    }
}
