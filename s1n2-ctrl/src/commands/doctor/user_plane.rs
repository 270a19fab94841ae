//! Whether XDP can run, and the traps of its interfaces.

use std::net::IpAddr;

use s1n2_datapath::host::{Host, Kind, Link};
use s1n2_datapath::{Mode, Status};

use super::report::Report;
use crate::config::GatewaySettings;

/// UDP, and GTP-U with the PDU session container or a PDCP number.
const TUNNEL_HEADERS: u32 = 8 + 16;
/// What XDP needs, each with its bit. `CAP_SYS_ADMIN` stands in for the last two.
const CAPABILITIES: [(&str, u32); 3] = [("CAP_NET_ADMIN", 12), ("CAP_PERFMON", 38), ("CAP_BPF", 39)];
const SYS_ADMIN: u32 = 21;

pub(super) fn examine(settings: &GatewaySettings, report: &mut Report) {
    let config = &settings.datapath;
    if config.mode != Some(Mode::Socket) {
        capabilities(report);
    }
    let mode = match s1n2_datapath::predict(config) {
        Ok(status) => {
            mode(&status, config.mode.is_some(), report);
            status.mode
        }
        Err(error) => {
            report.fail("user plane", error, "remove that cause, or set mode = \"auto\" in [datapath]");
            Mode::Socket
        }
    };
    let Ok(mut host) = Host::open() else { return };
    for &address in config.s1.addresses.iter().chain(&config.n3.addresses) {
        if let Ok(link) = host.link_of(address) {
            mtu_room(settings, &link.name, link.mtu, address, report);
            traps(&mut host, &link, mode, report);
        }
    }
}

fn capabilities(report: &mut Report) {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let effective =
        status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok());
    let Some(effective) = effective else { return };
    let has = |bit: u32| effective >> bit & 1 != 0;
    let lacking = CAPABILITIES.iter().filter(|&&(_, bit)| !(has(bit) || bit > SYS_ADMIN && has(SYS_ADMIN)));
    match lacking.map(|&(name, _)| name).collect::<Vec<_>>().join(", ").as_str() {
        "" => report.ok("capabilities", "this process has those that XDP needs"),
        names => report.warn(
            "capabilities",
            format!("this process lacks {names}, which XDP needs"),
            "run the gateway, and this check, as root or with those; the systemd unit grants them",
        ),
    }
}

fn mode(Status { mode, reason, interfaces }: &Status, configured: bool, report: &mut Report) {
    let place =
        if interfaces.is_empty() { String::new() } else { format!(" on {}", interfaces.join(" and ")) };
    let text = format!("{mode}{place}: {reason}");
    if configured || *mode == Mode::Native {
        report.ok("user plane", text);
    } else {
        let fix = format!(
            "remove that cause for native XDP's speed, or accept it with mode = \"{mode}\" in [datapath]"
        );
        report.warn("user plane", text, fix);
    }
}

/// Whether a phone's largest packet fits in a tunnel of this address's family.
pub(super) fn mtu_room(
    settings: &GatewaySettings,
    name: &str,
    mtu: u32,
    address: IpAddr,
    report: &mut Report,
) {
    let (phones, overhead) =
        (u32::from(settings.proto.mtu), TUNNEL_HEADERS + if address.is_ipv4() { 20 } else { 40 });
    let needed = phones + overhead;
    if needed <= mtu {
        return report.ok("mtu", format!("{name} has room for phones' packets of {phones} octets"));
    }
    report.warn(
        "mtu",
        format!(
            "{name} has an MTU of {mtu}, so phones' packets of {phones} octets are fragmented, outside XDP"
        ),
        format!("raise it to {needed}, or set mtu = {} in [nas]", mtu.saturating_sub(overhead)),
    );
}

fn traps(host: &mut Host, Link { name, kind, .. }: &Link, mode: Mode, report: &mut Report) {
    match (*kind, mode) {
        (Kind::Veth, Mode::Native) => report.ok("veth", format!("{name} needs GRO to stay on at its peer")),
        (Kind::Veth, Mode::Generic) => report.warn(
            "veth",
            format!("in generic mode, packets that reach {name} with checksum offload take the socket path"),
            "where its peer is, run `ethtool -K PEER gro on` for native mode, or else `ethtool -K PEER tx off`",
        ),
        (Kind::Vlan { parent, tag: [.., high, low] }, Mode::Native) => {
            let (parent, id) = (host.link(parent).map(|parent| parent.name).unwrap_or_default(), u16::from_be_bytes([high, low]));
            report.ok("vlan", format!("{name} is VLAN {id}, so XDP runs on {parent} and writes the tag itself"));
        }
        _ => {}
    }
}
