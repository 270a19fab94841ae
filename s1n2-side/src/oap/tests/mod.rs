//! Both ends of OAP on a virtual clock.

mod client;
mod config;
mod server;
mod wire;

use std::collections::HashMap;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use oxirush_security::milenage::{K, Milenage, Opc, Sqn};
use oxirush_security::{Autn, Rand};

use super::connection::{Connection, Event};
use super::ipa::{Frame, Link};
use super::message::Message;
use super::{Cause, Channel, ClientId, ClientSettings, Config, Counters};

const KEY: &str = "0102030405060708090a0b0c0d0e0f10";
const OPC: &str = "1112131415161718191a1b1c1d1e1f20";

// The known answers, as whole frames. RAND is the same as K.
const REGISTER_REQUEST: &str = "0006ee060430023039";
const CHALLENGE_REQUEST: &str =
    "0026ee060820100102030405060708090a0b0c0d0e0f102310cec4e3848a33000086781158ca40f136";
const CHALLENGE_RESULT: &str = "000cee060a2408e2d05b598c61d9ba";
const REGISTER_RESULT: &str = "0002ee0606";
const SYNC_REQUEST: &str = "0012ee060c250ebe029e415281f8a76406cf0c4b33";

fn octets(digits: &str) -> Vec<u8> {
    hex::decode(digits.replace(' ', "")).unwrap()
}

fn id(id: u16) -> ClientId {
    ClientId::new(id).unwrap()
}

fn keys() -> (K, Opc) {
    (K::from_slice(&octets(KEY)).unwrap(), Opc::from_slice(&octets(OPC)).unwrap())
}

fn milenage() -> Milenage {
    let (k, opc) = keys();
    Milenage::new(&k, &opc)
}

fn settings() -> ClientSettings {
    let (k, opc) = keys();
    ClientSettings::new(id(12345), k, opc)
}

/// Client 12345 has the fixed SQN, 2 a counter, 3 no challenge, and 4 is disabled.
fn config(more: &str) -> Config {
    let keys = format!("k = '{KEY}', opc = '{OPC}'");
    let clients = format!(
        "[{{ id = 12345, {keys} }}, {{ id = 2, {keys}, sqn = 64, amf = '8000' }}, \
          {{ id = 3, challenge = false }}, {{ id = 4, {keys}, enabled = false }}]"
    );
    toml::from_str(&format!("listen = '127.0.0.1:0'\nclients = {clients}\n{more}")).unwrap()
}

fn frame(message: &Message) -> Vec<u8> {
    let mut link = Link::new(Channel::default());
    link.send(message);
    link.take_output()
}

/// The OAP messages in a stream.
fn messages(stream: &[u8]) -> Vec<Message> {
    let mut link = Link::new(Channel::default());
    link.receive(stream);
    let parse = |frame| match frame {
        Frame::Oap(octets) => Message::parse(&octets).unwrap(),
        skipped => panic!("{skipped:?}"),
    };
    std::iter::from_fn(|| link.next_frame()).map(parse).collect()
}

fn error(cause: u8) -> [Message; 1] {
    [Message::RegisterError(Some(Cause(cause)))]
}

#[derive(Clone, Default)]
struct Memory {
    counters: Arc<Mutex<HashMap<String, u64>>>,
    read_only: bool,
}

impl Counters for Memory {
    async fn get(&self, name: &str) -> Result<Option<u64>, String> {
        Ok(self.counters.lock().unwrap().get(name).copied())
    }

    async fn update(
        &self,
        name: &str,
        next: impl Fn(Option<u64>) -> Option<u64> + Send + Sync + 'static,
    ) -> Result<Option<u64>, String> {
        if self.read_only {
            return Err("read-only".into());
        }
        let next = next(self.get(name).await?);
        self.counters.lock().unwrap().extend(next.map(|next| (name.into(), next)));
        Ok(next)
    }
}

/// A server's connection, with its clock and its store.
struct Rig<'a> {
    server: Connection<'a>,
    now: Instant,
    store: Memory,
    /// What the server sent unasked.
    greeting: Vec<u8>,
}

impl<'a> Rig<'a> {
    fn new(config: &'a Config) -> Self {
        let now = Instant::now();
        let mut server = Connection::new(now, config);
        Self { greeting: server.poll_transmit(), server, now, store: Memory::default() }
    }

    fn feed(&mut self, stream: &[u8]) -> Vec<u8> {
        self.server.handle_input(self.now, stream);
        while let Some(request) = self.server.poll_sqn_request() {
            let issued = pin!(request.issue(&self.store)).poll(&mut Context::from_waker(Waker::noop()));
            let Poll::Ready(sqn) = issued else { panic!("memory does not wait") };
            self.server.handle_sqn(self.now, sqn.ok(), Rand::from_slice(&octets(KEY)).unwrap());
        }
        self.server.poll_transmit()
    }

    fn feed_hex(&mut self, digits: &str) -> String {
        hex::encode(self.feed(&octets(digits)))
    }

    fn answer_to(&mut self, digits: &str) -> Vec<Message> {
        messages(&self.feed(&octets(digits)))
    }

    fn send(&mut self, message: &Message) -> Vec<Message> {
        messages(&self.feed(&frame(message)))
    }

    /// The SQN of the challenge that this message brings.
    fn sqn_after(&mut self, message: &Message) -> u64 {
        match &self.send(message)[..] {
            [Message::ChallengeRequest { rand, autn }] => {
                milenage().check_autn(rand, autn).unwrap().sqn().get()
            }
            other => panic!("{other:?}"),
        }
    }

    fn register(&mut self) {
        assert_eq!(self.feed_hex(REGISTER_REQUEST), CHALLENGE_REQUEST);
        assert_eq!(self.feed_hex(CHALLENGE_RESULT), REGISTER_RESULT);
    }

    /// Wakes the server only at the deadlines that it asks for, and returns what it sent.
    fn wait_ms(&mut self, milliseconds: u64) -> String {
        self.now += Duration::from_millis(milliseconds);
        while self.server.closed().is_none() && self.server.poll_timeout() <= self.now {
            self.server.handle_timeout(self.server.poll_timeout());
        }
        hex::encode(self.server.poll_transmit())
    }

    fn events(&mut self) -> Vec<Event> {
        std::iter::from_fn(|| self.server.poll_event()).map(|(_, event)| event).collect()
    }
}

fn sync_request(sqn: u64) -> Message {
    let rand = Rand::from_slice(&octets(KEY)).unwrap();
    Message::SyncRequest(milenage().auts(&rand, &Sqn::try_from(sqn).unwrap()))
}
