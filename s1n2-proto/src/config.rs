//! The settings of the state machine.

use std::collections::BTreeMap;
use std::time::Duration;

use s1n2_keys::Plmn;

/// The settings. Start from [`Config::new`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// The network that we serve.
    pub plmn: Plmn,
    /// How many AMFs are configured, 1 to 16.
    pub amfs: u8,
    /// The name in S1 Setup Response; the AMF's if unset.
    pub mme_name: Option<String>,
    /// The MME group.
    pub mme_group: u16,
    /// The MME code, which must differ between the gateways of a pool.
    pub mme_code: u8,
    /// The eNB identities that may set up S1; any if empty.
    pub allowed_enbs: Vec<u32>,
    /// What the core takes each eNB for.
    pub ran_identity: RanIdentity,
    /// The slices that we announce and request, besides those of `apn_slices`. At most 8 in all.
    pub slices: Vec<Slice>,
    /// The slice for an APN, in lower case. For any other the core chooses.
    pub apn_slices: BTreeMap<String, Slice>,
    /// The DNN for a phone that names no APN; the subscriber's default if unset.
    pub default_apn: Option<String>,
    /// Conceals the IMSI on N2; the null scheme if unset.
    pub home_key: Option<HomeKey>,
    /// The routing indicator of the SUCI, 1 to 4 digits.
    pub routing_indicator: String,
    /// NAS ciphering toward phones, best first: 0 null, 1 SNOW 3G, 2 AES, 3 ZUC.
    pub ciphering: Vec<u8>,
    /// NAS integrity toward phones, best first: 1 to 3. Null is never chosen.
    pub integrity: Vec<u8>,
    /// Answers a combined attach or update as combined, which keeps voice-centric phones on the cell.
    pub combined_attach: bool,
    /// Sends HashMME in Security Mode Command.
    pub hash_mme: bool,
    /// The EMM cause for a SIM that the core or the key source does not know.
    pub unknown_imsi_cause: u8,
    /// The largest link MTU that a phone is told.
    pub mtu: u16,
    /// T3412, the periodic update timer: 2 s to 186 min, rounded down to what NAS can carry.
    pub periodic_update: Duration,
    /// How long a phone may stay unreachable, after missing an update, before it is detached.
    pub implicit_detach: Duration,
    /// The QCI for a 5QI that has no standard twin. Any other becomes 9.
    pub qci: BTreeMap<u8, u8>,
    /// The outer DSCP for a QCI. Any other gets 0.
    pub dscp: BTreeMap<u8, u8>,
    /// The most eNBs.
    pub max_enbs: u32,
    /// The most phones, attaching or attached.
    pub max_phones: u32,
    /// The most tunnels, up to 2^24: one for each session and one for each bearer of a connected phone.
    pub max_tunnels: u32,
    /// The attaches admitted each second, which is also the burst.
    pub attach_rate: u32,
    /// Whether to emit `Output::Store` and `Output::Forget`.
    pub persist: bool,
}

/// What the core takes each eNB for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RanIdentity {
    /// A gNB with NR cells, which every core takes.
    Gnb,
    /// An ng-eNB with E-UTRA cells. A home eNB has no such form, and stays a gNB.
    NgEnb,
}

/// An S-NSSAI.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Slice {
    /// The slice or service type.
    pub sst: u8,
    /// The slice differentiator, 24 bits.
    pub sd: Option<u32>,
}

/// The home network's public key (TS 33.501 C.3).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HomeKey {
    /// The protection scheme.
    pub profile: SuciProfile,
    /// The identifier under which the core keeps the private key, 1 to 255.
    pub id: u8,
    /// 32 octets for profile A; 33 or 65 for profile B.
    pub public_key: Vec<u8>,
}

/// An ECIES profile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SuciProfile {
    /// X25519.
    A,
    /// secp256r1.
    B,
}

impl Config {
    /// The defaults, for one AMF.
    pub fn new(plmn: Plmn) -> Self {
        Self {
            plmn,
            amfs: 1,
            mme_name: None,
            mme_group: 1,
            mme_code: 1,
            allowed_enbs: Vec::new(),
            ran_identity: RanIdentity::Gnb,
            slices: vec![Slice { sst: 1, sd: None }],
            apn_slices: BTreeMap::new(),
            default_apn: None,
            home_key: None,
            routing_indicator: "0".into(),
            ciphering: vec![2, 1, 3, 0],
            integrity: vec![2, 1, 3],
            combined_attach: true,
            hash_mme: true,
            unknown_imsi_cause: 15,
            mtu: 1400,
            periodic_update: Duration::from_secs(9 * 60),
            implicit_detach: Duration::from_secs(60 * 60),
            qci: BTreeMap::new(),
            // GSMA IR.34: EF for conversation, AF31 for signalling, AF21 and AF11 below them.
            dscp: [(1, 46), (2, 46), (3, 46), (4, 34), (5, 26), (6, 28), (7, 18), (8, 10)].into(),
            max_enbs: 256,
            max_phones: 10_000,
            max_tunnels: 32_768,
            attach_rate: 2_000,
            persist: false,
        }
    }
}
