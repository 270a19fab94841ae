//! Takes each message of a phone's N2 connection to its procedure, once its protection is checked.

use super::{Call, N2Step};
use crate::EnbId;
use crate::ids::{AmfUeId, RanUeId};
use crate::outbox::About;
use crate::security::{Header, Sealed};
use crate::wire::fivegs::parse::{self, FromCore};
use crate::wire::ngap::parse::Connected;
use crate::wire::ngap::{Named, Resources, build};
use crate::wire::{causes, names};

impl Call<'_> {
    pub(crate) fn receive_ngap(
        &mut self,
        enb: EnbId,
        ran: RanUeId,
        theirs: Option<AmfUeId>,
        message: Connected<'_>,
    ) {
        self.gw.out.received_for(self.phone.about());
        let Some(n2) = &mut self.phone.core.n2 else { return };
        let renames =
            matches!(message, Connected::PathSwitched { .. }) && matches!(n2.step, N2Step::Switching(_));
        if n2.amf_id.is_none() || renames {
            n2.amf_id = theirs.or(n2.amf_id);
        }
        if theirs != n2.amf_id {
            let (amf, error) = (
                n2.amf,
                build::error_indication(Named { amf: theirs, ran: Some(ran) }, &causes::UNKNOWN_PAIR, None),
            );
            self.problem(
                "ngap_unknown_id",
                "the AMF named a connection by two names that do not belong together",
            );
            return self.gw.send_to_amf(enb, amf, Some(ran), About::default(), error);
        }
        let ending = !n2.is_in_use();
        match message {
            Connected::ReleaseCommand(cause) => self.release_command(cause),
            Connected::Nas(nas, _) if ending => {
                self.send_n2(|ids| build::nas_not_delivered(ids, &nas.0, &causes::OTHER_PROCEDURE))
            }
            Connected::Resources(request) if ending => {
                // The core has downlink for the phone, and having sent this it will not page.
                self.phone.core.paged |=
                    self.phone.is_registered() && self.phone.s1.is_none() && !request.sessions.is_empty();
                self.refuse_resources(&request);
            }
            Connected::Nas(nas, ambr) => {
                self.phone.core.ambr = ambr.or(self.phone.core.ambr);
                self.receive_core_nas(&nas.0);
            }
            Connected::Resources(request) => {
                self.phone.core.ambr = request.ambr.or(self.phone.core.ambr);
                // A context without sessions asks nothing of the eNB, and its answer goes before that of its NAS.
                let bare = request.kind == Resources::Context && request.sessions.is_empty();
                if bare {
                    self.send_n2(|ids| {
                        build::resources_response(Resources::Context, ids, &[], &[], &causes::UNSPECIFIED)
                    });
                }
                request.nas.iter().for_each(|nas| self.receive_core_nas(&nas.0));
                if !bare {
                    self.take_resources(request);
                }
            }
            Connected::ReleaseSessions(nas, sessions) => {
                self.release_resources(&sessions);
                nas.iter().filter(|_| !ending).for_each(|nas| self.receive_core_nas(&nas.0));
            }
            Connected::ModifyContext { ambr, new_id } => {
                n2.amf_id = new_id.or(n2.amf_id);
                self.phone.core.ambr = ambr.or(self.phone.core.ambr);
                self.send_n2(build::context_modified);
            }
            Connected::PathSwitched { moved, released } => self.path_switched(moved, released),
            Connected::PathNotSwitched => self.path_not_switched("the AMF refused the path switch"),
        }
        self.send_release_request();
    }

    fn receive_core_nas(&mut self, wire: &[u8]) {
        let sealed =
            if let [0x7e, header, rest @ ..] = wire { Sealed::new(header & 0x0f, rest) } else { None };
        let Some(sealed) = sealed else { return self.receive_core_plain(wire) };
        if sealed.header == Header::NewProtected {
            self.gw.out.received_nas(wire, sealed.payload);
            if let Some(FromCore::SecurityMode(command)) = self.read_core(sealed.payload) {
                self.core_commands_security(command, sealed);
            }
        } else if let Some((_, plain)) =
            self.phone.core.security.as_mut().and_then(|security| security.open(sealed))
        {
            self.gw.out.received_nas(wire, &plain);
            self.core_proved();
            if let Some(message) = self.read_core(&plain) {
                self.act_for_core(message);
            }
        } else {
            self.problem(
                "core_integrity",
                "a message from the core was dropped: repeated, or with a wrong MAC",
            );
        }
    }

    /// A few messages count without protection, until the connection is secure (TS 24.501 4.4.4.2).
    fn receive_core_plain(&mut self, plain: &[u8]) {
        use FromCore as M;
        self.gw.out.received_nas(plain, plain);
        let secure = self.phone.core.n2.as_ref().is_some_and(|n2| n2.secure);
        match self.read_core(plain) {
            Some(
                message @ (M::Challenge(_)
                | M::AuthenticationReject
                | M::IdentityRequest(1)
                | M::RegistrationReject(_)
                | M::ServiceReject(_)
                | M::Deregistered),
            ) if !secure => self.act_for_core(message),
            Some(M::RegistrationReject(rejected)) => {
                self.problem(
                    "core_integrity",
                    format!("Registration Reject #{} from the core was dropped: unprotected", rejected.cause),
                );
            }
            Some(_) => self.problem(
                "core_integrity",
                format!("{} from the core was dropped: unprotected", names::nas(plain)),
            ),
            None => {}
        }
    }

    fn read_core(&mut self, plain: &[u8]) -> Option<FromCore> {
        let unreadable = match parse::read(plain) {
            Ok(message) => return Some(message),
            Err(unreadable) => unreadable,
        };
        self.problem(
            "core_nas_malformed",
            format!("{} from the core cannot be read: {}", names::nas(plain), unreadable.why),
        );
        if let Some(answer) = unreadable.answer {
            self.tell_core(crate::wire::fivegs::gsm::wrapped(answer));
        }
        None
    }

    fn act_for_core(&mut self, message: FromCore) {
        match message {
            FromCore::Challenge(challenge) => self.core_challenges(challenge),
            FromCore::AuthenticationReject => self.core_rejects_authentication(),
            FromCore::IdentityRequest(kind) => self.core_asks_identity(kind),
            FromCore::Registered(accept) => self.registration_accept(accept),
            FromCore::RegistrationReject(rejected) => self.registration_reject(rejected),
            FromCore::Served { sessions, not_activated } => self.service_accept(sessions, not_activated),
            FromCore::ServiceReject(rejected) => self.service_reject(rejected),
            FromCore::Deregister { register_again, cause } => self.core_deregisters(register_again, cause),
            FromCore::Deregistered => self.deregistration_accept(),
            FromCore::Configuration(command) => self.configuration_update(*command),
            FromCore::Session(psi, pti, message) => self.receive_gsm(psi, pti, message),
            FromCore::Status(cause) => self.core_status(cause),
            FromCore::SecurityMode(_) | FromCore::Other => {}
        }
    }
}
