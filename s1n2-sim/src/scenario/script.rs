//! The steps that scripts are made of.

use std::fmt::Debug;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::panic::Location;
use std::time::Duration;

use s1n2_keys::{Imsi, Plmn};
use s1n2_proto::Counts;

use super::{Entry, Peers, Site, Stage};
use crate::core::{self, UeStatus};
use crate::ran::{self, Command, Enb, EnbConfig, Pdn, Phone, PhoneStatus, Profile, Subject};

/// What a step gives, or what went wrong and at which line of the script.
pub type Outcome<T = ()> = Result<T, String>;

/// A far host that phones exchange pings with.
pub const HOST: IpAddr = IpAddr::V4(Ipv4Addr::new(203, 0, 113, 1));
/// The same, for IPv6.
pub const HOST_V6: IpAddr = IpAddr::V6(Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1));

/// How soon eNBs and phones try again in a script, which has no time for the standard's pauses.
const RETRY: Duration = Duration::from_millis(100);

#[track_caller]
fn fail<T>(text: String) -> Outcome<T> {
    let place = Location::caller();
    Err(format!("{text} ({}:{})", place.file(), place.line()))
}

/// Fails unless what was found is what was expected.
#[track_caller]
pub fn same<T: PartialEq + Debug>(what: &str, found: T, expected: T) -> Outcome {
    if found == expected { Ok(()) } else { fail(format!("{what}: {found:?}, not {expected:?}")) }
}

/// Plays steps on a stage. Every step fails as soon as either peer has seen a rule broken.
pub struct Script<S> {
    /// The stage.
    pub stage: S,
    /// How long a step waits.
    pub patience: Duration,
    site: Site,
    plmn: Plmn,
    next_number: u32,
    enbs: Vec<Enb>,
    phones: Vec<Phone>,
    /// Where the journal stood at the last command.
    mark: usize,
}

impl<S: Stage> Script<S> {
    /// A script whose subscribers and eNB identities are numbered from `first`.
    pub fn new(mut stage: S, site: Site, first: u32) -> Self {
        let plmn = stage.peers().core.config_mut().plmn;
        let patience = Duration::from_secs(20);
        Self {
            stage,
            patience,
            site,
            plmn,
            next_number: first,
            enbs: Vec::new(),
            phones: Vec::new(),
            mark: 0,
        }
    }

    /// Both peers.
    pub fn peers(&mut self) -> &mut Peers {
        self.stage.peers()
    }

    /// A phone as it sees itself.
    pub fn phone(&mut self, phone: Phone) -> PhoneStatus {
        self.peers().ran.phone(phone)
    }

    /// A phone's IMSI.
    pub fn imsi(&mut self, phone: Phone) -> Imsi {
        self.phone(phone).imsi
    }

    /// A phone as the core sees it.
    #[track_caller]
    pub fn ue(&mut self, phone: Phone) -> Outcome<UeStatus> {
        let imsi = self.imsi(phone);
        match self.peers().core.ue(imsi) {
            Some(ue) => Ok(ue),
            None => fail("the core does not know the phone".into()),
        }
    }

    /// One of a phone's PDN connections.
    #[track_caller]
    pub fn pdn(&mut self, phone: Phone, apn: &str) -> Outcome<Pdn> {
        match self.phone(phone).pdns.into_iter().find(|pdn| pdn.apn == apn) {
            Some(pdn) => Ok(pdn),
            None => fail(format!("the phone has no connection to {apn}")),
        }
    }

    /// Makes the steps that wait for an event overlook all that has happened so far. Each command does.
    pub fn mark(&mut self) {
        self.mark = self.peers().journal.as_ref().map_or(0, Vec::len);
    }

    /// Gives a command to an eNB or a phone.
    #[track_caller]
    pub fn ran(&mut self, command: Command) -> Outcome {
        self.mark();
        let (now, text) = (self.stage.now(), format!("{command:?}"));
        match self.peers().ran.command(now, command) {
            Ok(()) => Ok(()),
            Err(why) => fail(format!("{text} is refused: {why}")),
        }
    }

    /// Gives the core a command about a phone.
    #[track_caller]
    pub fn about(&mut self, phone: Phone, command: impl FnOnce(Imsi) -> core::Command) -> Outcome {
        let command = command(self.imsi(phone));
        self.core(command)
    }

    /// Gives a command to the core.
    #[track_caller]
    pub fn core(&mut self, command: core::Command) -> Outcome {
        self.mark();
        let (now, text) = (self.stage.now(), format!("{command:?}"));
        match self.peers().core.command(now, command) {
            Ok(()) => Ok(()),
            Err(why) => fail(format!("{text} is refused: {why}")),
        }
    }

    /// Waits until the check passes. If it never does, its last complaint is the failure.
    #[track_caller]
    pub fn wait(&mut self, mut check: impl FnMut(&mut Self) -> Outcome) -> Outcome {
        let deadline = self.stage.now() + self.patience;
        loop {
            if let Some(violation) = self.peers().violations.first() {
                return fail(violation.clone());
            }
            match check(self) {
                Ok(()) => return Ok(()),
                Err(complaint) if self.stage.now() >= deadline => return fail(complaint),
                Err(_) => self.stage.turn(deadline)?,
            }
        }
    }

    /// Waits until the condition holds.
    #[track_caller]
    pub fn until(&mut self, what: &str, mut holds: impl FnMut(&mut Self) -> bool) -> Outcome {
        self.wait(|script| if holds(script) { Ok(()) } else { Err(format!("waited in vain until {what}")) })
    }

    /// Lets this much time pass.
    #[track_caller]
    pub fn pause(&mut self, time: Duration) -> Outcome {
        let end = self.stage.now() + time;
        while self.stage.now() < end {
            self.stage.turn(end)?;
        }
        self.wait(|_| Ok(()))
    }

    /// What has happened since the last command.
    pub fn recent(&mut self) -> impl Iterator<Item = &Entry> {
        let mark = self.mark;
        self.peers().journal.iter().flat_map(move |journal| &journal[mark..]).map(|(_, entry)| entry)
    }

    /// How often a procedure of an eNB or a phone has ended well since the last command.
    pub fn count(&mut self, name: &'static str, subject: impl Into<Subject>) -> usize {
        let wanted = Entry::Ran(ran::Event::Done(name, subject.into()));
        self.recent().filter(|&entry| *entry == wanted).count()
    }

    /// The same for a procedure of the core.
    pub fn core_count(&mut self, name: &'static str, phone: impl Into<Option<Phone>>) -> usize {
        let wanted = Entry::Core(core::Event::Done(name, phone.into().map(|phone| self.imsi(phone))));
        self.recent().filter(|&entry| *entry == wanted).count()
    }

    /// Waits for a procedure of an eNB or a phone to end well.
    #[track_caller]
    pub fn done(&mut self, name: &'static str, subject: impl Into<Subject>) -> Outcome {
        let subject = subject.into();
        self.until(&format!("{name} of {subject:?} was done"), |script| script.count(name, subject) > 0)
    }

    /// Waits for a procedure of the core to end well.
    #[track_caller]
    pub fn core_done(&mut self, name: &'static str, phone: impl Into<Option<Phone>>) -> Outcome {
        let phone = phone.into();
        self.until(&format!("the core's {name} was done"), |script| script.core_count(name, phone) > 0)
    }

    /// Waits for a procedure of an eNB or a phone to fail, and gives the cause.
    #[track_caller]
    pub fn failed(&mut self, name: &'static str, subject: impl Into<Subject>) -> Outcome<Option<u8>> {
        let subject = subject.into();
        let mut found = None;
        self.until(&format!("{name} of {subject:?} failed"), |script| {
            found = script.recent().find_map(|entry| match *entry {
                Entry::Ran(ran::Event::Failed(what, whose, cause)) if (what, whose) == (name, subject) => {
                    Some(cause)
                }
                _ => None,
            });
            found.is_some()
        })?;
        Ok(found.flatten())
    }

    /// Waits for a procedure of a phone to be rejected with this cause.
    #[track_caller]
    pub fn rejected(&mut self, name: &'static str, phone: Phone, cause: u8) -> Outcome {
        same(&format!("the cause for {name}"), self.failed(name, phone)?, Some(cause))
    }

    /// Waits for a procedure of the core to fail.
    #[track_caller]
    pub fn core_failed(&mut self, name: &'static str, phone: Phone) -> Outcome {
        let wanted = Entry::Core(core::Event::Failed(name, Some(self.imsi(phone))));
        self.until(&format!("the core's {name} failed"), |script| {
            script.recent().any(|entry| *entry == wanted)
        })
    }

    /// Adds an eNB, which starts to connect.
    #[track_caller]
    pub fn add_enb(&mut self, change: impl FnOnce(&mut EnbConfig)) -> Outcome<Enb> {
        let Some(&address) = self.site.enbs.get(self.enbs.len()) else { return fail("too many eNBs".into()) };
        let mut config = EnbConfig::new(self.plmn, self.next_number + self.enbs.len() as u32, address);
        config.retry = RETRY;
        change(&mut config);
        self.mark();
        let enb = self.peers().ran.add_enb(config);
        self.enbs.push(enb);
        Ok(enb)
    }

    /// Adds an eNB, and waits until it has set up S1.
    #[track_caller]
    pub fn enb_with(&mut self, change: impl FnOnce(&mut EnbConfig)) -> Outcome<Enb> {
        let enb = self.add_enb(change)?;
        self.done("s1_setup", enb)?;
        Ok(enb)
    }

    /// The same for a plain one.
    #[track_caller]
    pub fn enb(&mut self) -> Outcome<Enb> {
        self.enb_with(|_| ())
    }

    /// Adds a phone with the next subscriber's SIM, and leaves it off.
    pub fn add_phone(&mut self, enb: Enb, profile: Profile) -> Phone {
        self.next_number += 1;
        self.add_sim(enb, profile, core::imsi(self.plmn, self.next_number - 1))
    }

    /// Adds a phone with any SIM, and leaves it off.
    pub fn add_sim(&mut self, enb: Enb, mut profile: Profile, imsi: Imsi) -> Phone {
        profile.retry = RETRY;
        let phone = self.peers().ran.add_phone(imsi, profile, enb);
        self.phones.push(phone);
        phone
    }

    /// Attaches a phone, which must succeed at the first attempt.
    #[track_caller]
    pub fn attach(&mut self, phone: Phone) -> Outcome {
        self.ran(Command::Attach(phone))?;
        let failure = |entry: &Entry| matches!(entry, Entry::Ran(ran::Event::Failed("attach", who, _)) if *who == phone.into());
        self.until("the attach ended", |script| {
            script.count("attach", phone) > 0 || script.recent().any(failure)
        })?;
        if let Some(entry) = self.recent().find(|entry| failure(entry)) {
            return fail(format!("the attach failed: {entry:?}"));
        }
        self.settled(phone)
    }

    /// Adds a phone and attaches it.
    #[track_caller]
    pub fn attached_with(&mut self, enb: Enb, profile: Profile) -> Outcome<Phone> {
        let phone = self.add_phone(enb, profile);
        self.attach(phone)?;
        Ok(phone)
    }

    /// Adds an eNB and a plain phone, and attaches it.
    #[track_caller]
    pub fn start(&mut self) -> Outcome<(Enb, Phone)> {
        let enb = self.enb()?;
        Ok((enb, self.attached_with(enb, Profile::default())?))
    }

    /// Waits until the phone, its eNB and the core have nothing under way and agree on all that they hold.
    #[track_caller]
    pub fn settled(&mut self, phone: Phone) -> Outcome {
        self.wait(|script| {
            let phone = script.phone(phone);
            agree(&phone, script.peers().core.ue(phone.imsi).as_ref())
        })
    }

    /// Lets the eNB release a phone.
    #[track_caller]
    pub fn idle(&mut self, phone: Phone) -> Outcome {
        self.ran(Command::Release(phone))?;
        self.done("release", phone)?;
        self.settled(phone)
    }

    /// Has a phone's ping answered, through the PDN connection with this default bearer or the first.
    #[track_caller]
    pub fn ping(&mut self, phone: Phone, ebi: Option<u8>, to: IpAddr) -> Outcome {
        self.ran(Command::Ping { phone, ebi, to, size: 56 })?;
        self.done("ping", phone)
    }

    /// Has a phone answer a ping.
    #[track_caller]
    pub fn pinged(&mut self, phone: Phone, apn: &str, from: IpAddr) -> Outcome {
        self.about(phone, |imsi| core::Command::Ping { imsi, dnn: apn.into(), from, size: 56 })?;
        self.core_done("ping", phone)
    }

    /// Checks that a phone is attached, and that each of its addresses can ping and be pinged.
    #[track_caller]
    pub fn served(&mut self, phone: Phone) -> Outcome {
        self.settled(phone)?;
        same("attached", self.phone(phone).attached, true)?;
        for pdn in self.phone(phone).pdns {
            for host in [pdn.ipv4.and(Some(HOST)), pdn.ipv6.and(Some(HOST_V6))].into_iter().flatten() {
                self.ping(phone, Some(pdn.ebi), host)?;
                self.pinged(phone, &pdn.apn, host)?;
            }
        }
        self.settled(phone)
    }

    /// Lets a phone ping, as an application would, until it has found its way back to service.
    #[track_caller]
    pub fn recovers(&mut self, phone: Phone) -> Outcome {
        self.mark();
        let deadline = self.stage.now() + self.patience;
        while self.count("ping", phone) == 0 && self.stage.now() < deadline {
            let (now, status) = (self.stage.now(), self.phone(phone));
            if status.attached && !status.busy {
                self.peers().ran.command(now, Command::ping(phone, HOST))?;
            }
            self.pause(RETRY / 4)?;
        }
        self.served(phone)
    }

    /// Switches every phone off, checks that no party holds anything of them, and stops the eNBs.
    #[track_caller]
    pub fn finish(&mut self) -> Outcome {
        for phone in self.phones.clone() {
            self.ran(Command::Detach { phone, switch_off: true })?;
        }
        self.wait(|script| {
            let (ran, core) = (script.peers().ran.counts(), script.peers().core.counts());
            same("the phones and connections that the eNBs hold", (ran.attached, ran.connections), (0, 0))?;
            let held = (core.registered, core.connections, core.sessions);
            same("the UEs, connections and sessions that the core holds", held, (0, 0, 0))?;
            let counts =
                Counts { enbs: 0, amf_links: 0, ..script.stage.gateway_counts().unwrap_or_default() };
            same("what the gateway holds", counts, Counts::default())
        })?;
        for enb in self.enbs.clone() {
            self.ran(Command::StopEnb(enb))?;
        }
        self.wait(|script| {
            same("the core's RAN nodes", script.peers().core.counts().ran_nodes, 0)?;
            same(
                "what the gateway holds",
                script.stage.gateway_counts().unwrap_or_default(),
                Counts::default(),
            )
        })
    }
}

/// Checks that both ends are at rest, with the same sessions, addresses and bearers.
fn agree(phone: &PhoneStatus, ue: Option<&UeStatus>) -> Outcome {
    let differ = |what: &str| Err(format!("{what}: the phone has {phone:?}, the core {ue:?}"));
    let Some(ue) = ue else {
        return if phone.attached || phone.connection.is_some() {
            differ("only the phone is attached")
        } else {
            Ok(())
        };
    };
    if phone.busy || ue.busy || !phone.attached {
        return differ("a procedure has not ended");
    }
    let erabs = phone.connection.as_ref().map(|connection| connection.erabs.len());
    if erabs != ue.association.map(|_| phone.bearers.len()) {
        return differ("the connections differ");
    }
    let matches = |pdn: &Pdn| {
        ue.sessions.iter().any(|session| {
            let interface = |address: Ipv6Addr| address.to_bits() as u64;
            let bearers = phone.bearers.iter().filter(|bearer| bearer.linked == pdn.ebi);
            (session.dnn.eq_ignore_ascii_case(&pdn.apn) && session.ipv4 == pdn.ipv4)
                && session.ipv6.map(interface) == pdn.ipv6.map(interface)
                && session.flows.len() == bearers.count()
                && session.downlink.is_some() == erabs.is_some()
        })
    };
    if ue.sessions.len() != phone.pdns.len() || !phone.pdns.iter().all(matches) {
        return differ("the sessions differ");
    }
    Ok(())
}
