//! A registered phone as it is stored: one octet of version, then the postcard encoding of that version.
//!
//! The types of a version never change. They are apart from those of the running gateway for that reason.

use std::time::Duration;

use oxirush_nas::nas_eps::TftPacketFilter;
use oxirush_security::nas_5gs::KAmf;
use oxirush_security::nas_eps::KAsme;
use s1n2_keys::{Imsi, Plmn};
use serde::{Deserialize, Serialize};

use crate::Output;
use crate::ids::{Ebi, Guami, Guti5g, Location, MTmsi, Psi, Qfi};
use crate::phone::{Call, Emm, Gmm, Phone, Update};
use crate::qos::{Arp, Gbr, Qos, Rates};
use crate::security::{Algorithms, Root, Security};
use crate::session::rules::{Filter, Rule};
use crate::session::{Bearer, Session, Terms};
use crate::shared::fingerprint;
use crate::wire::eps::{Address, Capabilities, PdnType};

const VERSION: u8 = 1;

/// How long we may have been away is unknown, so each registration is updated within this time.
const UPDATE_WITHIN: Duration = Duration::from_secs(120);

/// Why a stored record was not taken.
#[derive(Debug, thiserror::Error)]
#[error("a stored context {0}")]
pub struct RestoreError(&'static str);

#[derive(Serialize, Deserialize)]
struct PhoneV1 {
    imsi: Imsi,
    /// The PLMN, MME group and MME code that its GUTI has.
    mme: ([u8; 3], u16, u8),
    tmsis: [Option<u32>; 2],
    security: SecurityV1,
    next_security: Option<SecurityV1>,
    capabilities: (([u8; 5], u8), Option<[u8; 4]>),
    imeisv: Option<[u8; 9]>,
    drx: Option<u8>,
    /// Its last TAC and cell, the TAC of its last accept, and the TAC that the core has.
    places: (u16, u32, u16, u16),
    /// The PLMN, region, set, pointer and 5G-TMSI.
    guti: ([u8; 3], u8, u16, u8, u32),
    core_security: SecurityV1,
    period_s: Option<u64>,
    moved: bool,
    ambr: Option<RatesV1>,
    last_pti: u8,
    sessions: Vec<SessionV1>,
    voice: bool,
}

#[derive(Serialize, Deserialize)]
struct SecurityV1 {
    ksi: u8,
    key: [u8; 32],
    algorithms: u8,
    sent: u32,
    received: u32,
}

/// Down and up, in kbit/s.
type RatesV1 = (u32, u32);

/// The class; the ARP's level, capability and vulnerability; the maximum and guaranteed rates.
type QosV1 = (u8, (u8, bool, bool), Option<(RatesV1, RatesV1)>);

/// The identifier, direction and contents, and the identifier and precedence in EPS.
type FilterV1 = (u8, u8, Vec<u8>, Option<(u8, u8)>);

#[derive(Serialize, Deserialize)]
struct SessionV1 {
    psi: u8,
    apn: Vec<u8>,
    pdn_type: u8,
    address: (Option<[u8; 4]>, Option<[u8; 8]>),
    ambr: RatesV1,
    flows: Vec<(u8, QosV1)>,
    /// The identifier, QFI, precedence and filters.
    rules: Vec<(u8, u8, u8, Vec<FilterV1>)>,
    bearers: Vec<BearerV1>,
}

#[derive(Serialize, Deserialize)]
struct BearerV1 {
    ebi: u8,
    qfi: u8,
    qos: QosV1,
    ambr: Option<RatesV1>,
    /// The identifier, direction, precedence and contents.
    filters: Vec<(u8, u8, Option<u8>, Vec<u8>)>,
}

/// Stores the phone if it has changed, and forgets it once it is no longer registered.
pub(crate) fn sync(call: &mut Call<'_>) {
    let Some(imsi) = call.phone.imsi.filter(|_| call.gw.config.persist) else { return };
    let config = &call.gw.config;
    let mme = (config.plmn.to_nas_octets(), config.mme_group, config.mme_code);
    let record = save(call.phone, mme).and_then(|saved| {
        let mut octets = Vec::with_capacity(256);
        octets.push(VERSION);
        postcard::to_extend(&saved, octets).ok()
    });
    let stored = record.as_deref().map(fingerprint);
    if std::mem::replace(&mut call.phone.stored, stored) != stored {
        call.gw.out.push(record.map_or(Output::Forget(imsi), |record| Output::Store(imsi, record)));
    }
}

pub(crate) fn restore(call: &mut Call<'_>, record: &[u8]) -> Result<(), RestoreError> {
    const DAMAGED: RestoreError = RestoreError("is damaged");
    let saved: PhoneV1 = match record {
        [VERSION, rest @ ..] => postcard::from_bytes(rest).map_err(|_| DAMAGED)?,
        _ => return Err(RestoreError("is of a version that this release does not know")),
    };
    let (config, index) = (&call.gw.config, &call.gw.index);
    if saved.mme != (config.plmn.to_nas_octets(), config.mme_group, config.mme_code) {
        return Err(RestoreError("belongs to another PLMN or MME code"));
    }
    if index.imsi.contains_key(&saved.imsi)
        || saved.tmsis.iter().flatten().any(|&tmsi| index.tmsi.contains_key(&MTmsi(tmsi)))
    {
        return Err(RestoreError("names a phone that is already here"));
    }
    let (imsi, mut phone) = (saved.imsi, Phone::new(call.phone.serial));
    let guti = load(saved, &mut phone).ok_or(DAMAGED)?;
    let spread = phone.core.period.map(|period| {
        period.min(UPDATE_WITHIN).mul_f64(f64::from(guti.tmsi.wrapping_mul(0x9e37_79b9) >> 22) / 1024.0)
    });
    phone.core.update = spread
        .or(phone.core.moved.then_some(Duration::ZERO))
        .map_or(Update::Never, |spread| Update::At(call.gw.now + spread));
    phone.stored = Some(fingerprint(record));
    call.gw.index.imsi.insert(imsi, call.key);
    call.gw
        .index
        .tmsi
        .extend([phone.tmsi, phone.next_tmsi].into_iter().flatten().map(|tmsi| (tmsi, call.key)));
    // Its eNB is not here yet, so news of its bearers waits until it comes by itself.
    phone.left_alone = true;
    *call.phone = phone;
    call.set_guti(Some(guti));
    call.start_reachability();
    Ok(())
}

fn save(phone: &Phone, mme: ([u8; 3], u16, u8)) -> Option<PhoneV1> {
    fn security<K>(security: &Security<K>, key: &[u8; 32]) -> SecurityV1 {
        SecurityV1 {
            ksi: security.ksi,
            key: *key,
            algorithms: security.algorithms.octet(),
            sent: security.sent,
            received: security.received,
        }
    }
    let (core, equipment) = (&phone.core, &phone.equipment);
    let (eps, five, guti) =
        (phone.security.as_ref().filter(|_| phone.is_registered())?, core.security.as_ref()?, core.guti?);
    Some(PhoneV1 {
        imsi: phone.imsi?,
        mme,
        tmsis: [phone.tmsi, phone.next_tmsi].map(|tmsi| tmsi.map(|tmsi| tmsi.0)),
        security: security(eps, eps.root.as_octets()),
        next_security: phone.next_security.as_deref().map(|next| security(next, next.root.as_octets())),
        capabilities: (equipment.capabilities.replayed, equipment.capabilities.nr),
        imeisv: equipment.imeisv,
        drx: equipment.drx,
        places: (phone.location.tac, phone.location.cell, phone.area, core.tac),
        guti: (guti.plmn.to_nas_octets(), guti.guami.region, guti.guami.set, guti.guami.pointer, guti.tmsi),
        core_security: security(five, five.root.as_octets()),
        period_s: core.period.map(|period| period.as_secs()),
        moved: core.moved,
        ambr: core.ambr.map(save_rates),
        last_pti: core.last_pti,
        sessions: phone.sessions.iter().filter_map(save_session).collect(),
        voice: core.voice,
    })
}

fn load(saved: PhoneV1, phone: &mut Phone) -> Option<Guti5g> {
    fn security<K: Root>(saved: &SecurityV1, key: fn(&[u8; 32]) -> K) -> Option<Security<K>> {
        Some(
            Security::new(saved.ksi & 7, key(&saved.key), Algorithms::from_octet(saved.algorithms)?)
                .at(saved.sent, saved.received),
        )
    }
    (phone.emm, phone.imsi) = (Emm::Registered, Some(saved.imsi));
    [phone.tmsi, phone.next_tmsi] = saved.tmsis.map(|tmsi| tmsi.map(MTmsi));
    phone.security = Some(security(&saved.security, KAsme::new)?);
    phone.next_security = saved.next_security.and_then(|next| security(&next, KAsme::new)).map(Box::new);
    phone.equipment.capabilities = Capabilities { replayed: saved.capabilities.0, nr: saved.capabilities.1 };
    (phone.equipment.imeisv, phone.equipment.drx) = (saved.imeisv, saved.drx);
    let (tac, cell, area, core_tac) = saved.places;
    (phone.location, phone.area) = (Location { tac, cell }, area);
    phone.sessions = saved.sessions.into_iter().map(load_session).collect::<Option<_>>()?;
    phone.sessions.shrink_to_fit();
    let core = &mut phone.core;
    (core.state, core.tac, core.moved, core.last_pti) =
        (Gmm::Registered, core_tac, saved.moved, saved.last_pti);
    core.security = Some(security(&saved.core_security, KAmf::new)?);
    core.period = saved.period_s.map(|seconds| Duration::from_secs(seconds.clamp(1, u32::MAX.into())));
    (core.ambr, core.voice) = (saved.ambr.map(load_rates), saved.voice);
    let (plmn, region, set, pointer, tmsi) = saved.guti;
    Some(Guti5g { plmn: Plmn::from_nas_octets(plmn).ok()?, guami: Guami { region, set, pointer }, tmsi })
}

/// Only what the phone holds is kept. The core learns of the rest from our next session status.
fn save_session(session: &Session) -> Option<SessionV1> {
    let bearer = |bearer: &Bearer| {
        let told = bearer.told.as_ref()?;
        let filters = told
            .filters
            .iter()
            .map(|filter| (filter.identifier, filter.direction, filter.precedence, filter.contents.clone()));
        Some(BearerV1 {
            ebi: bearer.ebi.0,
            qfi: bearer.qfi.0,
            qos: save_qos(told.qos),
            ambr: told.ambr.map(save_rates),
            filters: filters.collect(),
        })
    };
    let filter = |filter: &Filter| (filter.id, filter.direction, filter.contents.clone(), filter.place);
    (session.is_active() && session.bearers[0].told.is_some()).then(|| SessionV1 {
        psi: session.psi.0,
        apn: session.apn.to_vec(),
        pdn_type: session.pdn_type as u8,
        address: (session.address.v4, session.address.v6),
        ambr: save_rates(session.ambr),
        flows: session.flows.iter().map(|&(qfi, qos)| (qfi.0, save_qos(qos))).collect(),
        rules: session
            .rules
            .0
            .iter()
            .map(|rule| (rule.id, rule.qfi.0, rule.precedence, rule.filters.iter().map(filter).collect()))
            .collect(),
        bearers: session.bearers.iter().filter_map(bearer).collect(),
    })
}

fn load_session(saved: SessionV1) -> Option<Session> {
    let bearer = |saved: BearerV1| {
        let filters = saved.filters.into_iter().map(|(id, direction, precedence, contents)| {
            TftPacketFilter::new(id, direction, precedence, contents)
        });
        let mut bearer = Bearer::new(Ebi(saved.ebi), Qfi(saved.qfi));
        bearer.told = Some(Terms {
            qos: load_qos(saved.qos),
            ambr: saved.ambr.map(load_rates),
            filters: filters.collect(),
        });
        bearer
    };
    let filter = |(id, direction, contents, place)| Filter { id, direction, contents, place };
    let rule = |(id, qfi, precedence, filters): (_, _, _, Vec<_>)| Rule {
        id,
        qfi: Qfi(qfi),
        precedence,
        filters: filters.into_iter().map(filter).collect(),
    };
    let pdn_type =
        [PdnType::V4, PdnType::V6, PdnType::Both].into_iter().find(|&known| known as u8 == saved.pdn_type)?;
    let mut session = Session::new(
        Psi(saved.psi),
        saved.apn.into(),
        pdn_type,
        saved.bearers.into_iter().map(bearer).collect(),
    );
    (session.address, session.ambr) =
        (Address { v4: saved.address.0, v6: saved.address.1 }, load_rates(saved.ambr));
    session.flows = saved.flows.into_iter().map(|(qfi, qos)| (Qfi(qfi), load_qos(qos))).collect();
    session.rules.0 = saved.rules.into_iter().map(rule).collect();
    (!session.bearers.is_empty()).then_some(session)
}

fn save_rates(rates: Rates) -> RatesV1 {
    (rates.down, rates.up)
}

fn load_rates((down, up): RatesV1) -> Rates {
    Rates::from_kbps(down.into(), up.into())
}

fn save_qos(Qos { class, arp, gbr }: Qos) -> QosV1 {
    (
        class,
        (arp.level, arp.may_preempt, arp.preemptable),
        gbr.map(|gbr| (save_rates(gbr.maximum), save_rates(gbr.guaranteed))),
    )
}

fn load_qos((class, (level, may_preempt, preemptable), gbr): QosV1) -> Qos {
    let gbr = gbr.map(|(maximum, guaranteed)| Gbr {
        maximum: load_rates(maximum),
        guaranteed: load_rates(guaranteed),
    });
    Qos { class, arp: Arp { level, may_preempt, preemptable }, gbr }
}
