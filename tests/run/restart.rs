//! The process ends, well or not, and the next one takes over.

use std::net::UdpSocket;
use std::process::Command;
use std::{fs, io};

use nix::sys::signal::Signal;
use s1n2_sim::ran;
use s1n2_testbed::Network;

use crate::rig::{PATIENCE, Rig, eventually, succeed};

const PHONES: u32 = 4;

impl Rig {
    /// Kills the gateway if it still runs, starts another, and waits until the eNB is back.
    fn restart(&mut self) {
        self.bed.gateway().unwrap().launch().unwrap();
        self.until("the new gateway", |rig| {
            rig.metric("s1n2_enbs", "") == 1 && rig.bed.peers.ran.enb(rig.enb).up
        });
    }

    /// Checks that all phones are served, after so many attaches since the start.
    #[track_caller]
    fn check_service(&mut self, attaches: u32) {
        self.serve_all();
        assert_eq!(self.bed.peers.ran.counts().attaches, u64::from(attaches), "{}", self.log());
        // The simulated peers report any NAS count that comes twice.
        assert_eq!(self.bed.peers.violations, [""; 0]);
    }
}

#[test]
fn phones_come_back_without_an_attach_after_a_kill_and_after_a_stop() {
    let mut rig = Rig::new(PHONES);
    let addresses =
        |rig: &Rig| rig.phones.iter().map(|&phone| rig.bed.peers.ran.phone(phone).pdns).collect::<Vec<_>>();
    let before = addresses(&rig);
    for stop in [false, true] {
        if stop {
            rig.operate(&["stop"]);
        }
        rig.restart();
        assert_eq!(rig.metric("s1n2_restored_phones", ""), u64::from(PHONES));
        rig.check_service(PHONES);
    }
    assert_eq!(addresses(&rig), before);
}

#[test]
fn a_damaged_store_is_reported_and_its_phones_attach_again() {
    let mut rig = Rig::new(PHONES);
    rig.bed.gateway().unwrap().kill();
    let contexts = fs::read(rig.state("contexts")).unwrap();
    fs::write(rig.state("contexts"), &contexts[..contexts.len() - 1]).unwrap();
    rig.restart();
    assert_eq!(rig.metric("s1n2_problems_total", "context_store_dropped"), 1);
    rig.check_service(2 * PHONES);
}

#[test]
fn a_store_that_cannot_grow_is_reported_and_never_restores_an_old_count() {
    let Some(prlimit) = s1n2_testkit::tool("prlimit") else { return };
    let mut rig = Rig::new(PHONES);
    let (pid, size) =
        (rig.bed.gateway().unwrap().pid().unwrap(), fs::metadata(rig.state("contexts")).unwrap().len());
    succeed(Command::new(prlimit).arg(format!("--pid={pid}")).arg(format!("--fsize={}", size + 10)));
    rig.tell(ran::Command::Update { phone: rig.phones[0], periodic: false, active: true });
    rig.until("the report", |rig| rig.metric("s1n2_problems_total", "context_store_failed") == 1);
    rig.check_service(PHONES);

    rig.restart();
    // Only a phone that has signalled since the failure can have a record.
    assert!(rig.metric("s1n2_restored_phones", "") <= 1);
    rig.serve_all();
    assert_eq!(rig.bed.peers.violations, [""; 0]);
}

#[test]
fn xdp_forwards_after_sigterm_until_it_is_unloaded() {
    if !s1n2_testkit::root() {
        return;
    }
    let mut rig = Rig::on(Network::isolated().unwrap(), 1, |_| {});
    rig.until("XDP to forward", |rig| {
        rig.serve_all();
        rig.metric("s1n2_forwarded_packets_total", r#"direction="downlink",path="xdp""#) > 0
    });
    let uplink = rig.bed.peers.ran.phone(rig.phones[0]).connection.unwrap().erabs[0].uplink;
    let packet = s1n2_gtpu::Packet::data(uplink.teid, None, b"a packet").to_vec();

    // From here on the peers stand still and keep their tunnels, so packets pile up at the UPF.
    let (host, core) = (rig.bed.network.gateway.clone(), rig.bed.network.core.clone());
    let enb = rig.bed.network.ran.run(|| UdpSocket::bind((rig.bed.site.enbs[0], 0))).unwrap();
    enb.connect((uplink.address, s1n2_gtpu::PORT)).unwrap();
    let check_forwarding = || {
        let before = core.run(udp_backlog).unwrap();
        enb.send(&packet).unwrap();
        eventually("the packet at the UPF", || (core.run(udp_backlog).unwrap() > before).then_some(()));
    };
    let stop =
        |rig: &Rig, arguments| host.run(|| io::Result::Ok(succeed(&mut rig.command(arguments)))).unwrap();

    rig.signal(Signal::SIGTERM);
    eventually("the end", || rig.log().contains("without unloading XDP").then_some(()));
    check_forwarding();
    rig.bed.gateway().unwrap().launch().unwrap();
    eventually("the tunnels", || (rig.metric("s1n2_tunnels", "") == 2).then_some(()));
    check_forwarding();
    stop(&rig, &["stop"]);
    check_forwarding();

    assert!(stop(&rig, &["stop", "--unload"]).contains("is removed from"));
    enb.set_read_timeout(Some(PATIENCE)).unwrap();
    enb.send(&packet).unwrap();
    assert_eq!(enb.recv(&mut [0]).unwrap_err().kind(), io::ErrorKind::ConnectionRefused);

    rig.bed.gateway().unwrap().launch().unwrap();
    eventually("a new start", || (rig.metric("s1n2_datapath_info", "xdp") == 1).then_some(()));
    assert!(stop(&rig, &["stop", "--unload"]).contains("nothing of it is left"));
    assert!(stop(&rig, &["stop", "--unload"]).contains("no XDP program"));
}

/// The octets that wait in the UDP sockets of this thread's network namespace.
fn udp_backlog() -> io::Result<u64> {
    let queue =
        |socket: &str| u64::from_str_radix(socket.split_whitespace().nth(4)?.split_once(':')?.1, 16).ok();
    Ok(fs::read_to_string("/proc/thread-self/net/udp")?.lines().filter_map(queue).sum())
}
