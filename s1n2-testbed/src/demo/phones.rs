//! The plain demo: phones attach and ping.

use std::net::TcpListener;
use std::time::Duration;

use anyhow::Result;
use s1n2_capture::{Chart, Sims};
use s1n2_sim::ran::{Phone, Profile};

use super::{Demo, keep};
use crate::{Bed, Setup};

/// Pings from each phone.
const PINGS: usize = 5;

impl Demo<'_> {
    pub(super) fn phones(&mut self, count: u32, keep: Option<TcpListener>) -> Result<()> {
        let mut setup = Setup::for_phones(self.options.binary.clone(), count, self.options.ciphering);
        setup.keys = self.options.keys;
        self.bed.start(&setup)?;

        // The first phone goes alone, so that the chart is its own.
        let title = "The first phone attaches and pings:";
        let (phones, served) = self.charted(title, Chart::new(Sims::test()), |bed| {
            let enb = bed.add_enb(0)?;
            let phones = bed.add_phones(1..=count, Profile::commercial(), &[enb]);
            let served = attach(bed, &phones[..1])? && bed.ping(&phones[..1])?;
            anyhow::Ok((phones, served))
        })??;
        let bed = &mut self.bed;
        if served && attach(bed, &phones[1..])? {
            bed.ping(&phones.repeat(PINGS)[1..])?;
        }

        self.report.ues = count.into();
        self.report.attached = bed.peers.ran.counts().attached as u64;
        self.report.add_peers(&bed.peers);
        self.report.add_gateway(&bed.gateway()?.metrics()?);
        self.print_report()?;
        match keep {
            _ if !self.report.passed() => {
                eprintln!("The gateway's log ends:\n{}", self.bed.gateway()?.log_tail())
            }
            Some(listener) => keep::run(&mut self.bed, listener, &phones)?,
            None => {}
        }
        Ok(())
    }
}

/// Attaches the phones, and waits until the core knows where to send the last one's packets.
fn attach(bed: &mut Bed, phones: &[Phone]) -> Result<bool> {
    let attached = bed.attach(phones)?;
    let last: Vec<_> = phones.iter().rev().take(256).map(|&phone| bed.peers.ran.phone(phone).imsi).collect();
    Ok(attached
        && bed.run_until(Duration::from_secs(20), |peers| {
            let has_tunnel =
                |ue: s1n2_sim::core::UeStatus| ue.sessions.iter().any(|session| session.downlink.is_some());
            last.iter().all(|&imsi| peers.core.ue(imsi).is_some_and(has_tunnel))
        })?)
}
