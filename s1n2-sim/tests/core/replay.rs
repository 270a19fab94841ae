//! Plays the RAN's side of a recording to the simulated core.

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Mutex;
use std::time::Duration;

use oxirush_ngap::NgapPduKind as Kind;
use oxirush_ngap::ngap::NGAP_PDU;
use rand::RngCore;
use s1n2_keys::{Imsi, Plmn};
use s1n2_sim::core::{self, Association, Command, Config, Core, Event, Input, Output};

const CORE: IpAddr = IpAddr::V4(Ipv4Addr::new(10, 53, 0, 1));
const RAN: IpAddr = IpAddr::V4(Ipv4Addr::new(10, 53, 0, 2));
const ASSOCIATION: Association = Association(1);

/// A recording, with the choices that Open5GS made in it.
pub(crate) struct Recording {
    pub(crate) name: &'static str,
    pub(crate) ciphering: u8,
    pub(crate) tmsis: &'static [u32],
}

pub(crate) const NEA0: Recording =
    Recording { name: "5g-nea0", ciphering: 0, tmsis: &[0xc000_0078, 0xc000_0043] };

#[derive(Clone)]
pub(crate) struct Message {
    pub(crate) to_core: bool,
    /// The SCTP stream of NGAP. GTP-U has none.
    pub(crate) stream: Option<u16>,
    pub(crate) bytes: Vec<u8>,
}

impl Message {
    pub(crate) fn kind(&self) -> Option<Kind> {
        self.stream.map(|_| NGAP_PDU::decode(&self.bytes).unwrap().kind())
    }

    /// Where these octets are in the message.
    pub(crate) fn find(&self, hex: &str) -> Option<usize> {
        let wanted = hex::decode(hex).unwrap();
        self.bytes.windows(wanted.len()).position(|window| window == wanted)
    }
}

/// Gives the RANDs and the 5G-TMSIs of the recording.
struct Recorded {
    rands: VecDeque<Vec<u8>>,
    tmsis: VecDeque<u32>,
}

impl RngCore for Recorded {
    fn next_u32(&mut self) -> u32 {
        self.tmsis.pop_front().unwrap_or(1)
    }

    fn next_u64(&mut self) -> u64 {
        self.next_u32().into()
    }

    fn fill_bytes(&mut self, rand: &mut [u8]) {
        rand.copy_from_slice(&self.rands.pop_front().unwrap_or(vec![0; 16]));
    }
}

pub(crate) struct Replay {
    pub(crate) core: Core,
    pub(crate) imsi: Imsi,
    pub(crate) now: Duration,
    /// What has not been played yet.
    pub(crate) rest: VecDeque<Message>,
    /// What the simulated core has sent.
    pub(crate) sent: Vec<Message>,
    pub(crate) events: Vec<Event>,
    pub(crate) violations: Vec<String>,
}

/// The messages of a recording, which tshark reads once for all tests.
fn read(name: &'static str) -> Option<VecDeque<Message>> {
    static READ: Mutex<BTreeMap<&str, VecDeque<Message>>> = Mutex::new(BTreeMap::new());
    let mut tshark = std::process::Command::new(s1n2_testkit::tool("tshark")?);
    tshark.arg("-r").arg(s1n2_testkit::repository().join(format!("pcaps/lab/{name}.pcap")));
    tshark.args("--disable-protocol ngap --disable-protocol gtp -Y data -T fields".split(' '));
    tshark.args("-e ip.dst -e sctp.data_sid -e data.data".split(' '));
    let frame = |line: &str| {
        let fields: Vec<_> = line.split('\t').collect();
        let messages = fields[2].split(',').zip(fields[1].split(',')).map(|(bytes, stream)| Message {
            to_core: fields[0] == CORE.to_string(),
            stream: stream.strip_prefix("0x").map(|stream| u16::from_str_radix(stream, 16).unwrap()),
            bytes: hex::decode(bytes).unwrap(),
        });
        messages.collect::<Vec<_>>()
    };
    let run =
        || String::from_utf8(tshark.output().unwrap().stdout).unwrap().lines().flat_map(frame).collect();
    let messages = READ.lock().unwrap().entry(name).or_insert_with(run).clone();
    assert!(!messages.is_empty(), "tshark finds no message in {name}");
    Some(messages)
}

impl Replay {
    /// Gives nothing if tshark is missing.
    pub(crate) fn new(recording: &Recording) -> Option<Self> {
        let rest = read(recording.name)?;
        let rand = |message: &Message| Some(message.bytes[message.find("7e0056")? + 8..][..16].to_vec());
        let random = Recorded {
            rands: rest.iter().filter_map(rand).collect(),
            tmsis: recording.tmsis.iter().copied().collect(),
        };

        let plmn = Plmn::new("001", "01").unwrap();
        let mut config = Config::new(plmn, CORE);
        config.ciphering = vec![recording.ciphering];
        config.network_name = Some("Open5GS".into());
        config.t3512 = Duration::from_secs(9 * 60);
        let mut core = Core::with_random(config, Box::new(random));
        core.handle(Duration::ZERO, Input::Up { association: ASSOCIATION, amf: 0, streams: 10 });
        let imsi = core::imsi(plmn, 1);
        Some(Self {
            core,
            imsi,
            now: Duration::ZERO,
            rest,
            sent: Vec::new(),
            events: Vec::new(),
            violations: Vec::new(),
        })
    }

    pub(crate) fn feed(&mut self, message: &Message) {
        let mut bytes = message.bytes.clone();
        let input = match message.stream {
            Some(stream) => Input::Ngap { association: ASSOCIATION, stream, pdu: &bytes },
            None => {
                // The one thing in the RAN's messages that this core chooses in another way.
                let teid = self.core.ue(self.imsi).unwrap().sessions[0].uplink.teid;
                bytes[4..8].copy_from_slice(&teid.0.to_be_bytes());
                Input::Gtpu { from: RAN, packet: &bytes }
            }
        };
        self.core.handle(self.now, input);
        self.drain();
    }

    pub(crate) fn command(&mut self, command: Command) {
        self.core.command(self.now, command).unwrap();
        self.drain();
    }

    pub(crate) fn ping(&mut self) {
        self.command(Command::Ping {
            imsi: self.imsi,
            dnn: "internet".into(),
            from: [10, 45, 0, 1].into(),
            size: 56,
        });
    }

    pub(crate) fn wait(&mut self, seconds: u64) {
        let until = self.now + Duration::from_secs(seconds);
        while let Some(due) = self.core.poll_timeout().filter(|&due| due <= until) {
            self.core.handle_timeout(due);
        }
        self.now = until;
        self.drain();
    }

    fn drain(&mut self) {
        while let Some(output) = self.core.poll_output() {
            match output {
                Output::Ngap { stream, pdu, .. } => {
                    self.sent.push(Message { to_core: false, stream: Some(stream), bytes: pdu })
                }
                Output::Gtpu { packet, .. } => {
                    self.sent.push(Message { to_core: false, stream: None, bytes: packet })
                }
                Output::Violation(violation) => self.violations.push(violation.text),
                Output::Event(event) => self.events.push(event),
                Output::Close(_) => {}
            }
        }
    }

    /// Plays up to the first message of the RAN that `stop` takes, and gives that one unplayed.
    pub(crate) fn until(&mut self, stop: impl Fn(&Message) -> bool) -> Option<Message> {
        while let Some(message) = self.rest.pop_front() {
            match message.to_core {
                true if stop(&message) => return Some(message),
                true => self.feed(&message),
                false if message.kind() == Some(Kind::Initiating_Paging) => self.ping(),
                false => {}
            }
        }
        None
    }

    /// The same, for the first message with these octets.
    pub(crate) fn before(&mut self, hex: &str) -> Message {
        self.until(|message| message.find(hex).is_some()).unwrap()
    }

    /// The same, for the first message of a kind. GTP-U has none.
    pub(crate) fn before_kind(&mut self, kind: Option<Kind>) -> Message {
        self.until(|message| message.kind() == kind).unwrap()
    }

    /// How many of the core's messages have these octets.
    pub(crate) fn count_sent(&self, hex: &str) -> usize {
        self.sent.iter().filter(|message| message.find(hex).is_some()).count()
    }

    #[track_caller]
    pub(crate) fn assert_violation(&self, words: &str) {
        assert!(matches!(&self.violations[..], [only] if only.contains(words)), "{:?}", self.violations);
    }
}
