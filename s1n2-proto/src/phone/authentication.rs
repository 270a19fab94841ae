//! Authentication (TS 24.301 5.4.2, TS 24.501 5.4.1.3): the core's challenge goes to the phone as it is.
//!
//! RES* comes only out of the key source, and only for a right RES, so the core never sees a valid
//! one from a phone that lacks the SIM.

use std::time::Duration;

use oxirush_security::nas_5gs::{ResStar, Supi, derive_kamf, derive_kseaf};
use s1n2_keys::{Imsi, KeyError, Keys, serving_network_name};

use super::questions::Question;
use super::{Call, Emm};
use crate::shared::fingerprint;
use crate::wire::causes::{self, emm as cause};
use crate::wire::eps::emm;
use crate::wire::fivegs::{gmm, parse};
use crate::{Failure, KeyRequestId, Output, Time};

/// How long the key source may take.
const PATIENCE: Duration = Duration::from_secs(5);

pub(super) struct Challenge {
    core: parse::Challenge,
    /// The name that the phone will give the new KASME.
    ksi: u8,
    stage: Stage,
    since: Time,
}

enum Stage {
    /// For the phone to be connected, and free to be asked.
    Waiting,
    Asked,
    Checking {
        serial: u64,
        deadline: Time,
    },
    /// Kept in case the core repeats itself.
    Answered(ResStar),
}

impl Challenge {
    pub(super) fn deadline(&self) -> Option<Time> {
        if let Stage::Checking { deadline, .. } = self.stage { Some(deadline) } else { None }
    }

    /// The connection that it was asked on has ended.
    pub(super) fn interrupt(&mut self) {
        if let Stage::Asked = self.stage {
            self.stage = Stage::Waiting;
        }
    }
}

impl Call<'_> {
    /// Whether the core waits for the phone's answer, or for the keys.
    pub(super) fn is_challenged(&self) -> bool {
        self.phone.challenge.as_ref().is_some_and(|challenge| !matches!(challenge.stage, Stage::Answered(_)))
    }

    pub(super) fn core_challenges(&mut self, core: Option<parse::Challenge>) {
        let Some(core) = core else {
            let failure =
                Failure::new("eap_aka", "the core chose EAP-AKA' for this SIM; a 4G phone needs 5G AKA");
            return self.expel(cause::NETWORK_FAILURE.into(), failure);
        };
        match self.phone.challenge.as_deref() {
            Some(Challenge { core: same, stage, .. }) if same.rand == core.rand => {
                if let Stage::Answered(res_star) = stage {
                    self.tell_core(gmm::authentication_response(res_star));
                }
            }
            _ => {
                // The phone must not take the new key for the one that it has (TS 24.301 5.4.2.2).
                let offered = if let Emm::Attaching(attach) = &self.phone.emm {
                    Some(attach.request.ksi)
                } else {
                    None
                };
                let in_use = [
                    offered,
                    self.phone.security.as_ref().map(|known| known.ksi),
                    self.phone.next_security.as_ref().map(|next| next.ksi),
                ];
                let ksi = (0..7).find(|&ksi| !in_use.contains(&Some(ksi))).unwrap_or(0);
                self.phone.challenge =
                    Some(Box::new(Challenge { core, ksi, stage: Stage::Waiting, since: self.gw.now }));
            }
        }
    }

    /// An earlier question is answered first, or a late answer to it would be taken for a wrong RES.
    pub(super) fn advance_authentication(&mut self) {
        let free =
            self.phone.asked.is_none() && matches!(self.phone.emm, Emm::Attaching(_) | Emm::Registered);
        if free
            && self.live_s1().is_some()
            && let Some(challenge @ Challenge { stage: Stage::Waiting, .. }) =
                self.phone.challenge.as_deref_mut()
        {
            challenge.stage = Stage::Asked;
            let request =
                emm::authentication_request(challenge.ksi, challenge.core.rand, challenge.core.autn);
            self.ask(Question::Authentication, request);
        }
    }

    pub(super) fn authentication_response(&mut self, res: Vec<u8>) {
        if self.answered(Question::Authentication).is_some()
            && let Some(challenge @ Challenge { stage: Stage::Asked, .. }) =
                self.phone.challenge.as_deref_mut()
            && let Some(imsi) = self.phone.imsi
        {
            let serial = self.gw.serial();
            challenge.stage = Stage::Checking { serial, deadline: self.gw.now + PATIENCE };
            let (plmn, parse::Challenge { rand, autn, .. }) = (self.gw.config.plmn, &challenge.core);
            let question = s1n2_keys::Challenge { imsi, plmn, rand: *rand, autn: *autn, res };
            self.gw.out.push(Output::AskKeys(KeyRequestId { phone: self.key, serial }, question));
        }
    }

    /// The core decides what follows: a new challenge, or a reject.
    pub(super) fn authentication_failure(&mut self, why: u8, auts: Option<Vec<u8>>) {
        // The same AUTS again answers the challenge before this one.
        let seen = auts.as_deref().map(fingerprint);
        if seen == Some(self.phone.core.last_auts) || self.answered(Question::Authentication).is_none() {
            return;
        }
        let Some(challenge) =
            self.phone.challenge.take_if(|challenge| matches!(challenge.stage, Stage::Asked))
        else {
            return;
        };
        self.phone.core.last_auts = seen.unwrap_or(0);
        let (why, label, text) = match why {
            cause::SYNCH_FAILURE if auts.is_some() => {
                (why, "sqn_resync", "the SIM's sequence number is out of step; resynchronising")
            }
            cause::WRONG_SEPARATION_BIT => (
                why,
                "separation_bit",
                "the phone refused the challenge (#26): set this SIM's AMF field in the core to 8000",
            ),
            _ => (
                cause::MAC_FAILURE,
                "phone_key_differs",
                "the phone refused the challenge: the core's K or OPc differs from the SIM's",
            ),
        };
        self.report("authentication", challenge.since, Some(Failure::new(label, text)));
        self.tell_core(gmm::authentication_failure(why, auts.filter(|_| why == cause::SYNCH_FAILURE)));
    }

    pub(crate) fn keys_arrived(&mut self, id: KeyRequestId, answer: Result<Keys, KeyError>) {
        let awaited = |challenge: &mut Box<Challenge>| matches!(challenge.stage, Stage::Checking { serial, .. } if serial == id.serial);
        let (Some(mut challenge), Some(imsi)) = (self.phone.challenge.take_if(awaited), self.phone.imsi)
        else {
            return;
        };
        let keys = match answer {
            Ok(keys) => keys,
            Err(error) => return self.keys_refused(error, challenge.since),
        };
        if !matches!(self.phone.emm, Emm::Attaching(_) | Emm::Registered) {
            return;
        }
        let (network, digits) = (serving_network_name(self.gw.config.plmn), imsi.digits());
        let kseaf = derive_kseaf(&keys.kausf, network.as_bytes()).ok();
        let kamf = kseaf
            .zip(Supi::imsi(&digits).ok())
            .and_then(|(kseaf, supi)| derive_kamf(&kseaf, &supi, &challenge.core.abba).ok());
        self.phone.core.fresh = kamf.map(|kamf| Box::new((challenge.core.ngksi, kamf)));
        self.proved(imsi);
        self.report("authentication", challenge.since, None);
        self.tell_core(gmm::authentication_response(&keys.res_star));
        self.command_security_mode(challenge.ksi, keys.kasme);
        challenge.stage = Stage::Answered(keys.res_star);
        self.phone.challenge = Some(challenge);
    }

    /// Only now may this context stand for the IMSI, in place of any older one.
    fn proved(&mut self, imsi: Imsi) {
        let older = self.gw.index.imsi.insert(imsi, self.key);
        self.gw.superseded.extend(older.filter(|&older| older != self.key));
    }

    fn keys_refused(&mut self, error: KeyError, since: Time) {
        let label = match error {
            KeyError::UnknownImsi => "unknown_imsi",
            KeyError::WrongAutn => "our_key_differs",
            KeyError::WrongRes => "wrong_res",
            KeyError::Unavailable(_) => "key_source",
        };
        let failure = Failure::new(label, error.to_string());
        self.report("authentication", since, Some(failure.clone()));
        match error {
            KeyError::WrongRes => self.reject_authentication(failure),
            KeyError::UnknownImsi => self.expel(self.gw.config.unknown_imsi_cause.into(), failure),
            // A registered phone keeps its key. The core will ask again, or give up.
            KeyError::Unavailable(_) if self.phone.is_registered() => {}
            // Our own fault must not bar the SIM until the phone restarts.
            _ => self.expel(cause::NETWORK_FAILURE.into(), failure),
        }
    }

    pub(super) fn core_rejects_authentication(&mut self) {
        let (may_bar, failure) = (
            self.core_may_bar(),
            Failure::new("authentication_rejected", "the core sent Authentication Reject"),
        );
        self.core_left();
        if may_bar {
            self.reject_authentication(failure)
        } else {
            self.expel(cause::NETWORK_FAILURE.into(), failure)
        }
    }

    fn reject_authentication(&mut self, failure: Failure) {
        self.tell(emm::authentication_reject());
        self.abort_attach(failure);
        self.forget();
        self.leave_core(causes::AUTHENTICATION_FAILED);
        self.close_s1(Some(causes::AUTHENTICATION_FAILED));
    }

    pub(super) fn expire_key_request(&mut self) {
        let now = self.gw.now;
        if let Some(challenge) = self
            .phone
            .challenge
            .take_if(|challenge| challenge.deadline().is_some_and(|deadline| deadline <= now))
        {
            self.keys_refused(
                KeyError::Unavailable(format!("it took more than {} s", PATIENCE.as_secs())),
                challenge.since,
            );
        }
    }

    /// The core asks who this is. NAS ends here, so the phone is not troubled (TS 24.501 5.4.3).
    pub(super) fn core_asks_identity(&mut self, kind: u8) {
        let (imeisv, guti) = (self.phone.equipment.imeisv, self.phone.core.guti);
        let identity = match kind {
            1 => self.phone.imsi.and_then(|imsi| gmm::suci(&self.gw.config, imsi).ok()),
            2 => guti.map(gmm::guti),
            3 => imeisv.and_then(gmm::imei),
            4 => guti.map(gmm::s_tmsi),
            5 => imeisv.map(gmm::imeisv),
            _ => None,
        };
        self.tell_core(gmm::identity_response(identity));
    }
}
