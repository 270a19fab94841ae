//! Takes each PDU from an eNB to its procedure, or gives it the answer of TS 36.413 clause 10.

use oxirush_s1ap::S1apPduKind;
use oxirush_s1ap::s1ap::Criticality;

use crate::ids::{MmeUeId, S1Ids};
use crate::outbox::About;
use crate::wire::causes::{self, Cause};
use crate::wire::s1ap::parse::{self, Connected, FromEnb, PathSwitch};
use crate::wire::s1ap::{self, Named, S1APPDU, build};
use crate::{EnbId, Failure, Gateway, Link, MAX_PDU};

impl Gateway {
    pub(crate) fn receive_s1ap(&mut self, enb: EnbId, octets: &[u8]) {
        let Some((ours, set_up)) = self.shared.enbs.get(&enb).map(|enb| (enb.local, enb.profile().is_some()))
        else {
            return;
        };
        let pdu = match S1APPDU::decode_borrowed(octets) {
            Ok(pdu) if octets.len() <= MAX_PDU => pdu,
            refused => {
                let why = refused.err().map_or_else(|| "it is too long".into(), |error| error.to_string());
                self.shared.out.receiving(Link::S1(enb), "Undecodable");
                self.shared.out.problem(
                    Some(enb),
                    None,
                    Failure::new("s1ap_malformed", format!("a PDU from the eNB cannot be read: {why}")),
                );
                return self.shared.send(
                    Link::S1(enb),
                    build::error_indication(Named::default(), causes::TRANSFER_SYNTAX, None),
                );
            }
        };
        self.shared.out.receiving(Link::S1(enb), s1ap::name(&pdu));
        match parse::read(&pdu, ours) {
            Err(malformed) => {
                self.refuse_s1ap(enb, &pdu, Some(malformed.cause()), "s1ap_malformed", &malformed.to_string())
            }
            Ok(FromEnb::Setup(profile)) => self.s1_setup_requested(enb, profile),
            Ok(FromEnb::Reset { cause, only }) => self.enb_resets(enb, cause, only),
            Ok(FromEnb::ErrorIndication { named, cause }) => self.enb_reports(enb, named, cause),
            Ok(FromEnb::Noted) => {}
            Ok(FromEnb::Unsupported(criticality)) => {
                let cause = if criticality == Criticality::reject {
                    causes::ABSTRACT_SYNTAX
                } else {
                    causes::NOT_COMPREHENDED
                };
                let cause = (criticality != Criticality::ignore).then_some(cause);
                self.refuse_s1ap(enb, &pdu, cause, "s1ap_unsupported", "it is not served");
            }
            Ok(_) if !set_up => {
                self.refuse_s1ap(enb, &pdu, Some(causes::WRONG_STATE), "s1ap_unexpected", "S1 is not set up");
                self.demand_s1_setup(enb);
            }
            Ok(FromEnb::Initial(initial)) => return self.initial_message(enb, initial),
            Ok(FromEnb::Connected(id, message)) => {
                return self.connected_message(enb, id, parse::named(&pdu), message);
            }
            Ok(FromEnb::PathSwitch(request)) => self.path_switch_request(enb, request),
            Ok(FromEnb::ConfigurationUpdate { name, areas, drx }) => self.enb_updates(enb, name, areas, drx),
            // How eNBs learn each other's X2 addresses (8.15, 8.16).
            Ok(FromEnb::ConfigurationTransfer { target, content }) => {
                let target =
                    self.shared.profiles().find(|(_, profile)| profile.id == target).map(|(id, _)| id);
                if let Some(target) = target {
                    self.shared.send(Link::S1(target), build::configuration_transfer(*content));
                }
            }
        }
        self.shared.reschedule_enb(enb);
    }

    fn connected_message(&mut self, enb: EnbId, id: MmeUeId, named: Named, message: Connected<'_>) {
        if let Connected::HandoverAdmitted(admitted) = &message {
            self.displace(enb, admitted.id, Some(id));
        }
        if let Some((_, key)) = self.find_s1(enb, named) {
            if let Some(Some(attach)) =
                self.with_phone(key, |call| call.receive_s1ap(enb, id, named.enb, message))
            {
                self.start_attach(attach);
            }
            return;
        }
        if let Some(closing) = self.shared.index.closing.get(&id).filter(|closing| closing.enb == enb) {
            self.shared.out.received_for(closing.about);
            if matches!(message, Connected::Released) {
                self.shared.closed(id);
            }
            return;
        }
        let cause =
            if self.shared.index.s1.contains_key(&id) { causes::UNKNOWN_PAIR } else { causes::UNKNOWN_ID };
        let answer = match message {
            // The last message of a connection draws no error (10.6).
            Connected::Released | Connected::HandoverRefused(_) => return,
            // An eNB that ignored our Reset would otherwise hold the phone for ever.
            Connected::ReleaseRequest(reason) if cause == causes::UNKNOWN_ID => {
                build::release_command(id, named.enb, reason)
            }
            _ => build::error_indication(named, cause, None),
        };
        self.shared.out.problem(
            Some(enb),
            None,
            Failure::new("s1ap_unknown_id", "the eNB named a connection that we do not have"),
        );
        self.shared.send_to_enb(enb, Some(id), About::default(), answer);
    }

    fn path_switch_request(&mut self, enb: EnbId, request: PathSwitch) {
        let ids = S1Ids { mme: request.source, enb: request.id };
        self.displace(enb, ids.enb, Some(ids.mme));
        let key = self.shared.index.s1.get(&ids.mme).copied();
        if key.and_then(|key| self.with_phone(key, |call| call.path_switch_request(enb, request))).is_none() {
            self.shared.send_to_enb(
                enb,
                Some(ids.mme),
                About::default(),
                build::path_switch_failure(ids, causes::UNKNOWN_ID),
            );
            let failure =
                Failure::new("unknown_phone", "the eNB asked for the path of a phone that is not connected");
            self.shared.report("x2_handover", Some(enb), None, self.shared.now, Some(failure));
        }
    }

    /// An eNB that does not know a connection has no other way to end it (10.6).
    fn enb_reports(&mut self, enb: EnbId, named: Named, cause: Cause) {
        use oxirush_s1ap::s1ap::CauseRadioNetwork::{
            unknown_enb_ue_s1ap_id, unknown_mme_ue_s1ap_id, unknown_pair_ue_s1ap_id,
        };
        let imsi = self.find_s1(enb, named).and_then(|(_, key)| self.phones.get(key)?.imsi);
        self.shared.out.problem(
            Some(enb),
            imsi,
            Failure::new("enb_error", format!("the eNB sent Error Indication: {cause:?}")),
        );
        if matches!(
            cause,
            Cause::radioNetwork(unknown_enb_ue_s1ap_id | unknown_mme_ue_s1ap_id | unknown_pair_ue_s1ap_id)
        ) {
            self.drop_s1_connections(enb, Some(&[named]));
            if let Some(id) = named
                .mme
                .filter(|id| self.shared.index.closing.get(id).is_some_and(|closing| closing.enb == enb))
            {
                self.shared.closed(id);
            }
        }
    }

    fn refuse_s1ap(
        &mut self,
        enb: EnbId,
        pdu: &S1APPDU<'_>,
        cause: Option<Cause>,
        label: &'static str,
        why: &str,
    ) {
        self.shared.out.problem(
            Some(enb),
            None,
            Failure::new(label, format!("{} from the eNB: {why}", s1ap::name(pdu))),
        );
        // An error about an error could go back and forth for ever (10.5).
        if let Some(cause) = cause.filter(|_| pdu.kind() != S1apPduKind::Initiating_ErrorIndication) {
            self.shared.send_to_enb(enb, parse::named(pdu).mme, About::default(), build::refusal(pdu, cause));
        }
    }
}
