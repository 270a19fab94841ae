//! A view of the core for the checks of a script.

use std::net::{Ipv4Addr, Ipv6Addr};

use s1n2_gtpu::Endpoint;
use s1n2_proto::Slice;

use super::{Association, Flow, Rates};

/// How many there are of each thing. Reading these takes no time that grows with the UEs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Associations that have set up NG.
    pub ran_nodes: usize,
    /// Registered UEs.
    pub registered: usize,
    /// UE-associated NG connections.
    pub connections: usize,
    /// PDU sessions.
    pub sessions: usize,
    /// Uplink packets that were taken, ever.
    pub uplink_packets: u64,
    /// Downlink packets that were sent, ever.
    pub downlink_packets: u64,
    /// Violations, ever.
    pub violations: u64,
}

/// A registered UE.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UeStatus {
    /// The AMF that serves it.
    pub amf: u8,
    /// The association that it is connected through, unless it is idle.
    pub association: Option<Association>,
    /// Whether one of its procedures is under way, or a command waits for its turn.
    pub busy: bool,
    /// Its 5G-TMSI.
    pub tmsi: u32,
    /// Its last tracking area.
    pub tac: u32,
    /// Its last cell: an NR or an E-UTRA cell identity.
    pub cell: u64,
    /// The protection scheme of its last SUCI: 0 null, 1 profile A, 2 profile B.
    pub suci_scheme: u8,
    /// The digits of its last IMEI or IMEISV.
    pub pei: Option<String>,
    /// The NAS ciphering algorithm.
    pub ciphering: u8,
    /// The NAS integrity algorithm.
    pub integrity: u8,
    /// The next uplink NAS COUNT.
    pub uplink_count: u32,
    /// Its PDU sessions.
    pub sessions: Vec<SessionStatus>,
}

/// A PDU session.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SessionStatus {
    /// The PDU session identity.
    pub id: u8,
    /// The data network.
    pub dnn: String,
    /// The slice.
    pub slice: Slice,
    /// The UE's IPv4 address.
    pub ipv4: Option<Ipv4Addr>,
    /// The UE's IPv6 address: the /64 that Router Advertisement gives, and its interface identifier.
    /// The UPF also takes the link-local address with that identifier, and answers to it.
    pub ipv6: Option<Ipv6Addr>,
    /// The session AMBR.
    pub ambr: Rates,
    /// The UPF's end of the tunnel.
    pub uplink: Endpoint,
    /// The RAN node's end, while the user plane is active.
    pub downlink: Option<Endpoint>,
    /// The QoS flows, the default one first.
    pub flows: Vec<Flow>,
}
