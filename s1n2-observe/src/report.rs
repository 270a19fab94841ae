//! The status in words, for the terminal and the page alike.

use std::fmt::{self, Display, Formatter};

use crate::printable;
use crate::status::{self, Enb, Failure, History, Interface, Phone, Status, Step, Tunnel};

/// The failures in the terminal's report. The JSON has all that are kept.
const FAILURES_SHOWN: usize = 20;

/// A table's heading and rows.
pub(crate) struct Table<const COLUMNS: usize> {
    pub(crate) heading: [&'static str; COLUMNS],
    pub(crate) rows: Vec<[String; COLUMNS]>,
}

pub(crate) fn enbs(enbs: &[Enb]) -> Table<5> {
    let row = |enb: &Enb| {
        let amfs = enb.amfs.iter().map(|amf| match (&amf.name, amf.up) {
            (Some(name), true) => format!("{name} ({}) up", amf.address),
            (_, up) => format!("{} {}", amf.address, if up { "up" } else { "DOWN" }),
        });
        let name = enb.name.clone().unwrap_or_default();
        [format!("{0} (0x{0:X})", enb.id), name, enb.address.to_string(), list(&enb.tacs), list(amfs)]
    };
    Table { heading: ["eNB", "Name", "Address", "TAC", "AMF"], rows: enbs.iter().map(row).collect() }
}

pub(crate) fn phones(phones: &[Phone]) -> Table<8> {
    let row = |phone: &Phone| {
        let bearers = || phone.sessions.iter().flat_map(|session| &session.bearers);
        [
            phone.imsi.digits(),
            phone.state.clone(),
            phone.enb.map(|id| id.to_string()).unwrap_or_default(),
            list(phone.sessions.iter().map(|session| &session.apn)),
            list(phone.sessions.iter().flat_map(|session| &session.addresses)),
            list(bearers().map(|bearer| format!("{} (QCI {})", bearer.ebi, bearer.qci))),
            traffic(bearers().filter_map(|bearer| bearer.uplink)),
            traffic(phone.sessions.iter().filter_map(|session| session.downlink)),
        ]
    };
    let heading = ["IMSI", "State", "eNB", "APN", "Address", "Bearers", "Uplink", "Downlink"];
    Table { heading, rows: phones.iter().map(row).collect() }
}

pub(crate) fn bearers(phone: &Phone) -> Table<7> {
    let tunnel = |tunnel: Option<Tunnel>| {
        tunnel.map(|end| format!("0x{:08x}: {}", end.teid, traffic([end]))).unwrap_or_default()
    };
    let rows = phone.sessions.iter().flat_map(|session| {
        session.bearers.iter().enumerate().map(move |(place, bearer)| {
            // One N3 tunnel carries the whole session's downlink.
            let downlink = tunnel(session.downlink.filter(|_| place == 0));
            let [ebi, qci, qfi] = [bearer.ebi, bearer.qci, bearer.qfi].map(|number| number.to_string());
            [ebi, session.apn.clone(), list(&session.addresses), qci, qfi, tunnel(bearer.uplink), downlink]
        })
    });
    Table {
        heading: ["Bearer", "APN", "Address", "QCI", "QFI", "Uplink TEID", "Downlink TEID"],
        rows: rows.collect(),
    }
}

pub(crate) fn failures(failures: &[Failure]) -> Table<5> {
    let now = status::now_ms();
    let row = |failure: &Failure| {
        [
            format!("{} ago", span(now.saturating_sub(failure.time_ms) / 1000)),
            failure.count.to_string(),
            failure.imsi.map(|imsi| imsi.digits()).unwrap_or_default(),
            failure.enb.map(|address| address.to_string()).unwrap_or_default(),
            failure.in_words(),
        ]
    };
    Table {
        heading: ["When", "Times", "IMSI", "eNB", "What happened"],
        rows: failures.iter().map(row).collect(),
    }
}

impl Failure {
    pub(crate) fn in_words(&self) -> String {
        match &self.procedure {
            Some(procedure) => {
                let word = |word: &str| {
                    if matches!(word, "s1" | "ng" | "x2" | "pdn" | "guti") {
                        word.to_uppercase()
                    } else {
                        word.into()
                    }
                };
                format!(
                    "{} failed: {}",
                    procedure.split('_').map(word).collect::<Vec<_>>().join(" "),
                    self.text
                )
            }
            None => self.text.clone(),
        }
    }
}

impl Status {
    pub(crate) fn summary(&self) -> String {
        format!(
            "Version {}, PLMN {}, {} SCTP, up {}",
            self.version,
            self.plmn,
            self.sctp,
            span(self.uptime_s)
        )
    }

    pub(crate) fn user_plane(&self) -> String {
        format!("{} ({})", self.datapath.mode, self.datapath.reason)
    }

    /// A remark, if the list of phones is not whole.
    pub(crate) fn more_phones(&self) -> Option<String> {
        let (shown, all) = (self.phones.len(), self.counts.registered());
        (shown < all).then(|| format!("{shown} of {all} phones are listed."))
    }
}

impl History {
    pub(crate) fn summary(&self) -> String {
        match &self.phone {
            Some(Phone { state, tac, cell, .. }) => {
                format!("{state}, last seen in cell 0x{cell:07X} of TAC {tac}")
            }
            None => "not attached".into(),
        }
    }
}

fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

fn traffic(tunnels: impl IntoIterator<Item = Tunnel>) -> String {
    let total = tunnels
        .into_iter()
        .map(|tunnel| (tunnel.packets, tunnel.bytes))
        .reduce(|a, b| (a.0 + b.0, a.1 + b.1));
    total
        .map(|(packets, bytes)| {
            format!("{packets} packet{}, {}", if packets == 1 { "" } else { "s" }, scaled(bytes as f64, "B"))
        })
        .unwrap_or_default()
}

/// A quantity with its SI prefix.
pub(crate) fn scaled(value: f64, unit: &str) -> String {
    match [(1e12, 'T'), (1e9, 'G'), (1e6, 'M'), (1e3, 'k')].into_iter().find(|step| value >= step.0) {
        Some((step, prefix)) => format!("{:.1} {prefix}{unit}", value / step),
        None => format!("{value:.0} {unit}"),
    }
}

fn span(seconds: u64) -> String {
    match seconds {
        ..120 => format!("{seconds} s"),
        120..7_200 => format!("{} min", seconds / 60),
        7_200..172_800 => format!("{} h", seconds / 3_600),
        _ => format!("{} days", seconds / 86_400),
    }
}

impl<const COLUMNS: usize> Display for Table<COLUMNS> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.rows.is_empty() {
            return writeln!(f, "  none");
        }
        let rows = self.rows.iter().map(|row| row.each_ref().map(|cell| printable(cell)));
        let rows: Vec<_> = [self.heading.map(Into::into)].into_iter().chain(rows).collect();
        let widths: [usize; COLUMNS] = std::array::from_fn(|column| {
            rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0).min(80)
        });
        for row in rows {
            let cells: Vec<_> =
                row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
            writeln!(f, "  {}", cells.join("  ").trim_end())?;
        }
        Ok(())
    }
}

impl Display for Status {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { counts, rates, .. } = self;
        writeln!(f, "{}", self.summary())?;
        writeln!(f, "User plane     {}", self.user_plane())?;
        writeln!(f, "Context store  {}", self.context_store.in_words())?;
        writeln!(
            f,
            "Phones         {} connected, {} idle, {} attaching; {} sessions, {} bearers",
            counts.connected, counts.idle, counts.attaching, counts.sessions, counts.bearers
        )?;
        writeln!(f, "Signalling     {} attaches/s, {} failures/s", rates.attaches, rates.failures)?;
        writeln!(
            f,
            "Uplink         {}, {} packets/s",
            scaled(rates.uplink_bits, "bit/s"),
            rates.uplink_packets
        )?;
        writeln!(
            f,
            "Downlink       {}, {} packets/s",
            scaled(rates.downlink_bits, "bit/s"),
            rates.downlink_packets
        )?;
        if let Some(address) = self.http {
            writeln!(f, "HTTP           http://{address}/")?;
        }
        write!(f, "\neNBs\n{}\nPhones\n{}", enbs(&self.enbs), phones(&self.phones))?;
        if let Some(remark) = self.more_phones() {
            writeln!(f, "  {remark} --phones lists more, and --imsi one.")?;
        }
        write!(
            f,
            "\nRecent failures\n{}",
            failures(&self.failures[..self.failures.len().min(FAILURES_SHOWN)])
        )
    }
}

impl Display for History {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}: {}", self.imsi.digits(), self.summary())?;
        if let Some(phone) = &self.phone {
            write!(f, "\nBearers\n{}", bearers(phone))?;
        }
        let row = |(seconds, step): (f64, Step<'_>)| match step {
            Step::Failure(failure) => [format!("{seconds:.3}"), "       !".into(), failure.in_words()],
            Step::Message(message) => {
                let way = match (message.interface, message.sent) {
                    (Interface::S1, false) => "eNB -> s1n2",
                    (Interface::S1, true) => "eNB <- s1n2",
                    (Interface::N2, true) => "       s1n2 -> AMF",
                    (Interface::N2, false) => "       s1n2 <- AMF",
                };
                let nas = message.nas.as_ref().map(|nas| format!(" [{nas}]")).unwrap_or_default();
                [format!("{seconds:.3}"), way.into(), format!("{}{nas}", message.name)]
            }
        };
        let rows = self.steps().into_iter().map(row).collect();
        write!(f, "\nRecent messages\n{}", Table { heading: ["Second", "", "Message"], rows })
    }
}
