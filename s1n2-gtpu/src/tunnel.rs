//! What the control plane asks of the user plane.

use core::net::IpAddr;

/// The most dedicated bearers that one session can have: identities 5 to 15, less its default bearer.
pub const MAX_FLOWS: usize = 10;

/// A tunnel endpoint identifier.
///
/// One that the gateway allocates has a slot in its low bits, unique among live tunnels and below the
/// configured capacity, and random high bits. Low slots are used first. It is never zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Teid(pub u32);

impl Teid {
    /// How many low bits hold the slot when there is room for `capacity` tunnels.
    pub const fn slot_bits(capacity: u32) -> u32 {
        u32::BITS - capacity.saturating_sub(1).leading_zeros()
    }

    /// The slot of a TEID that the gateway allocated.
    pub const fn slot(self, capacity: u32) -> u32 {
        self.0 & ((1u64 << Self::slot_bits(capacity)) - 1) as u32
    }
}

/// One end of a tunnel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Endpoint {
    /// The transport address.
    pub address: IpAddr,
    /// The TEID that this end allocated.
    pub teid: Teid,
}

/// Where a packet goes, and how its outer header is marked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    /// The receiver.
    pub to: Endpoint,
    /// The outer DSCP, 0 to 63.
    pub dscp: u8,
}

/// What to do with packets that arrive for one of our TEIDs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(clippy::large_enum_variant)] // No allocator here, and nothing keeps these in bulk.
pub enum Tunnel {
    /// S1-U to N3: gains a PDU session container.
    Uplink {
        /// The eNB.
        from: IpAddr,
        /// The eNB that the phone has just left, whose packets may still be on their way.
        also_from: Option<IpAddr>,
        /// The UPF.
        route: Route,
        /// The QoS flow to name in the container.
        qfi: u8,
    },
    /// N3 to S1-U: loses its container, whose QFI picks the bearer.
    Downlink {
        /// The UPF.
        from: IpAddr,
        /// The default bearer, which takes every QFI not in `flows`, and packets with no container.
        default: Route,
        /// The dedicated bearers, each with its QFI.
        flows: [Option<(u8, Route)>; MAX_FLOWS],
    },
    /// eNB to eNB, for indirect forwarding in a handover: extension headers and end markers pass as they are.
    Relay {
        /// The eNB that forwards.
        from: IpAddr,
        /// The eNB that receives.
        route: Route,
    },
}
