//! The queue of outputs, and the events that describe the messages in it.

use std::collections::VecDeque;

use s1n2_keys::Imsi;

use crate::wire::{Built, names};
use crate::{Direction, EnbId, Event, Failure, Link, Message, Output};

/// The phone that a message or an event is about.
#[derive(Clone, Copy, Default)]
pub(crate) struct About {
    pub(crate) context: Option<u64>,
    pub(crate) imsi: Option<Imsi>,
}

impl Failure {
    pub(crate) fn new(cause: &'static str, text: impl Into<String>) -> Self {
        Self { cause, text: text.into() }
    }
}

#[derive(Default)]
pub(crate) struct Outbox {
    /// These go first, so that a NAS count is stored before anything that uses it leaves.
    records: VecDeque<Output>,
    rest: VecDeque<Output>,
    pub(crate) tracing: bool,
    /// Where in `rest` the event of the PDU in hand is. More is learnt of it as it is handled.
    received: Option<usize>,
    /// The NAS message of the PDU that is sent next.
    nas: Option<&'static str>,
    deciphered: Vec<(Vec<u8>, Vec<u8>)>,
}

impl Outbox {
    pub(crate) fn pop(&mut self) -> Option<Output> {
        self.received = None;
        self.records.pop_front().or_else(|| self.rest.pop_front())
    }

    pub(crate) fn len(&self) -> usize {
        self.rest.len()
    }

    pub(crate) fn push(&mut self, output: Output) {
        match output {
            Output::Store(..) | Output::Forget(_) => self.records.push_back(output),
            _ => self.rest.push_back(output),
        }
    }

    pub(crate) fn problem(&mut self, enb: Option<EnbId>, imsi: Option<Imsi>, failure: Failure) {
        self.push(Output::Event(Event::Problem { enb, imsi, failure }));
    }

    pub(crate) fn send(&mut self, link: Link, stream: u16, about: About, built: Built) {
        let (nas, deciphered) = (self.nas.take(), std::mem::take(&mut self.deciphered));
        match built {
            Ok(pdu) => {
                let (direction, About { context, imsi }) = (Direction::Out, about);
                let message = Message { link, direction, context, imsi, name: pdu.name, nas, deciphered };
                self.push(Output::Event(Event::Message(message)));
                self.push(Output::Send { link, stream, pdu: pdu.octets });
            }
            Err(error) => self.problem(
                None,
                about.imsi,
                Failure::new("encoding", format!("cannot build a message: {error}")),
            ),
        }
    }

    /// Notes the NAS message that goes into the next PDU.
    pub(crate) fn sending_nas(&mut self, wire: &[u8], plain: &[u8]) {
        self.nas = Some(names::nas(plain));
        self.deciphered.extend(pair(self.tracing, wire, plain));
    }

    /// Drops those notes, as the PDU has nowhere to go.
    pub(crate) fn not_sending(&mut self) {
        (self.nas, self.deciphered) = (None, Vec::new());
    }

    pub(crate) fn receiving(&mut self, link: Link, name: &'static str) {
        self.received = Some(self.rest.len());
        let (direction, deciphered) = (Direction::In, Vec::new());
        let message = Message { link, direction, context: None, imsi: None, name, nas: None, deciphered };
        self.push(Output::Event(Event::Message(message)));
    }

    /// Notes whose the PDU in hand is.
    pub(crate) fn received_for(&mut self, about: About) {
        if let Some(message) = self.in_hand() {
            (message.context, message.imsi) = (about.context, about.imsi);
        }
    }

    /// Notes a NAS message in the PDU in hand.
    pub(crate) fn received_nas(&mut self, wire: &[u8], plain: &[u8]) {
        let deciphered = pair(self.tracing, wire, plain);
        if let Some(message) = self.in_hand() {
            message.nas = Some(names::nas(plain));
            message.deciphered.extend(deciphered);
        }
    }

    fn in_hand(&mut self) -> Option<&mut Message> {
        match self.rest.get_mut(self.received?)? {
            Output::Event(Event::Message(message)) => Some(message),
            _ => None,
        }
    }
}

/// The end of a message as on the wire and in plain, if we trace and they differ.
fn pair(tracing: bool, wire: &[u8], plain: &[u8]) -> Option<(Vec<u8>, Vec<u8>)> {
    let ciphered = wire.get(wire.len().checked_sub(plain.len())?..)?;
    (tracing && ciphered != plain).then(|| (ciphered.to_vec(), plain.to_vec()))
}
