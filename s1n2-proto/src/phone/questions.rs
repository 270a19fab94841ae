//! NAS messages to the phone: their protection, and their repetition until it answers (TS 24.301 10.2).

use std::time::Duration;

use super::Call;
use crate::security::Header;
use crate::wire::causes::{self, emm, esm};
use crate::wire::eps::Plain;
use crate::wire::eps::emm::Offer;
use crate::wire::s1ap;
use crate::{Failure, Time};

/// The mobility management message that the phone has yet to answer. There is one at a time.
pub(super) struct Asked {
    pub(super) question: Question,
    pub(super) retry: Retry,
    /// The last copy of a Security Mode Command has not reached the phone, and no longer can.
    returned: bool,
    pub(super) copies: Copies,
    /// What a Tracking Area Update Accept offered, so that a repeat can list the bearers of its own time.
    pub(super) update: Option<Offer>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Question {
    Identity,
    Authentication,
    SecurityMode,
    Information,
    AttachAccept,
    /// A new GUTI, in Tracking Area Update Accept or GUTI Reallocation Command.
    Guti,
    Detach,
}

/// How many answers may come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Copies {
    One,
    Several,
    /// One of several has come, and an Identity Request has gone after the rest.
    Draining,
}

/// A message that is sent again, under a new count, each time its timer runs out.
pub(crate) struct Retry {
    pub(crate) message: Vec<u8>,
    pub(crate) since: Time,
    pub(crate) deadline: Time,
    seconds: u8,
    left: u8,
}

impl Retry {
    pub(crate) fn new(message: Vec<u8>, now: Time, seconds: u8, repeats: u8) -> Self {
        Self {
            message,
            since: now,
            deadline: now + Duration::from_secs(seconds.into()),
            seconds,
            left: repeats,
        }
    }

    /// The message to repeat, unless that has been done often enough.
    pub(crate) fn again(&mut self, now: Time) -> Option<Vec<u8>> {
        self.left = self.left.checked_sub(1)?;
        self.deadline = now + Duration::from_secs(self.seconds.into());
        Some(self.message.clone())
    }

    /// Goes on with another message, which is being sent now and gets at least one repeat.
    pub(super) fn replace(&mut self, message: Vec<u8>, now: Time) {
        *self = Self { since: self.since, ..Self::new(message, now, self.seconds, self.left.max(1)) };
    }

    /// The last copy probably did not arrive, so the next one need not wait.
    pub(crate) fn hasten(&mut self, to: Time) {
        if self.left > 0 {
            self.deadline = self.deadline.min(to);
        }
    }
}

impl Call<'_> {
    /// Protects a message as far as the phone can yet read it.
    pub(crate) fn seal_for_phone(&mut self, plain: &[u8]) -> Option<Vec<u8>> {
        // A phone changes keys as it reads Security Mode Command, so what follows that uses the new ones.
        let commanded = self
            .phone
            .asked
            .as_ref()
            .is_some_and(|asked| asked.question == Question::SecurityMode && !asked.returned);
        let secure = self.phone.s1.as_ref()?.secure;
        let next = self.phone.next_security.as_deref_mut().filter(|_| commanded);
        let header = if plain.starts_with(&[0x07, 0x5d]) { Header::NewProtected } else { Header::Ciphered };
        let wire = match next.or(self.phone.security.as_mut().filter(|_| secure)) {
            Some(security) => security.seal(header, plain)?,
            None => plain.to_vec(),
        };
        self.gw.out.sending_nas(&wire, plain);
        Some(wire)
    }

    /// Sends a message in Downlink NAS Transport.
    pub(crate) fn tell(&mut self, plain: Plain) {
        if let Some(nas) = self.built(plain).and_then(|plain| self.seal_for_phone(&plain)) {
            self.send_s1(|ids| s1ap::build::nas(ids, nas));
        }
    }

    pub(super) fn ask(&mut self, question: Question, plain: Plain) {
        if let Some(plain) = self.built(plain) {
            self.await_answer(question, plain.clone());
            self.tell(Ok(plain));
        }
    }

    pub(super) fn await_answer(&mut self, question: Question, plain: Vec<u8>) {
        // T3489; and T3422, T3450, T3460 and T3470, which are alike.
        let (seconds, repeats) = if question == Question::Information { (4, 2) } else { (6, 4) };
        self.phone.asked = Some(Box::new(Asked {
            question,
            returned: false,
            copies: Copies::One,
            update: None,
            retry: Retry::new(plain, self.gw.now, seconds, repeats),
        }));
    }

    pub(super) fn is_asking(&self, question: Question) -> bool {
        self.phone.asked.as_ref().is_some_and(|asked| asked.question == question)
    }

    /// Ends the wait for this answer, and says when it began. An answer to anything else is a repeat, or late.
    pub(super) fn answered(&mut self, question: Question) -> Option<Time> {
        self.phone.asked.take_if(|asked| asked.question == question).map(|asked| asked.retry.since)
    }

    /// NAS Non Delivery Indication (TS 36.413 8.6.2.4), usually for a handover that is about to happen.
    pub(super) fn not_delivered(&mut self, nas: &[u8]) {
        let command = nas.first().is_some_and(|first| first >> 4 == Header::NewProtected as u8);
        self.phone.asked.iter_mut().for_each(|asked| asked.returned |= command);
        self.hasten(Duration::from_secs(1));
    }

    /// What was sent through the old cell and is still unanswered has most likely been left behind there.
    pub(super) fn left_cell(&mut self) {
        self.phone.asked.iter_mut().for_each(|asked| asked.returned = true);
        self.hasten(Duration::from_millis(500));
    }

    /// Whether the phone may be on either of two keys, so that what can wait should.
    pub(crate) fn is_changing_keys(&self) -> bool {
        self.is_asking(Question::SecurityMode)
    }

    /// Repeats soon whatever the phone has yet to answer.
    pub(super) fn hasten(&mut self, delay: Duration) {
        let to = self.gw.now + delay;
        self.phone.asked.iter_mut().for_each(|asked| asked.retry.hasten(to));
        self.phone.sessions.iter_mut().for_each(|session| session.hasten(to));
    }

    pub(super) fn expire_question(&mut self) {
        let now = self.gw.now;
        let Some(asked) = self.phone.asked.as_mut().filter(|asked| asked.retry.deadline <= now) else {
            return;
        };
        asked.returned = false;
        if asked.copies == Copies::One {
            asked.copies = Copies::Several;
        }
        if let Some(plain) = asked.retry.again(now) {
            let plain = asked.update.map_or(Ok(plain), |offer| self.update_accept_again(offer));
            return self.tell(plain);
        }
        let (question, since) = (asked.question, asked.retry.since);
        self.phone.asked = None;
        let what = match question {
            Question::Identity => "Identity Request",
            Question::Authentication => "Authentication Request",
            Question::SecurityMode => "Security Mode Command",
            Question::Information => "ESM Information Request",
            Question::AttachAccept => "Attach Accept",
            Question::Guti => "its new GUTI",
            Question::Detach => "Detach Request",
        };
        let failure = Failure::new("phone_timeout", format!("the phone did not answer {what}"));
        match question {
            Question::Information => self.fail_attach_session(esm::NO_INFORMATION, failure),
            Question::Guti => self.report("guti_reallocation", since, Some(failure)),
            Question::Detach => self.detached(Some(failure)),
            _ if self.phone.is_registered() => {
                self.problem(failure.cause, failure.text);
                self.phone.left_alone = true;
                self.release(causes::NAS_UNSPECIFIED);
            }
            _ => self.abort_attach(failure),
        }
    }

    /// Answers a message that is valid but has no place in this state (TS 24.301 7.4).
    pub(super) fn out_of_place(&mut self) {
        self.problem("nas_unexpected", "the phone sent a message that has no place in its state");
        self.tell(crate::wire::eps::emm::status(emm::WRONG_STATE));
    }
}
