//! Which interfaces get the program, and what would keep it from working there. Errors are reasons for the log.

use crate::host::{Host, Kind, Link};
use crate::locals::Locals;
use crate::{Config, Mode, Side};

/// The modes of XDP to try, in order.
pub(super) fn modes(config: &Config) -> Result<Vec<Mode>, String> {
    match config.mode {
        None => Ok(vec![Mode::Native, Mode::Generic]),
        Some(Mode::Socket) => Err("the configuration turns XDP off".into()),
        Some(mode) => Ok(vec![mode]),
    }
}

/// The interfaces of our addresses. A VLAN has no native XDP, so there its parent stands in. In generic
/// mode the VLAN itself does, where the kernel has already dealt with the tag.
pub(super) fn interfaces(host: &mut Host, locals: &Locals, mode: Mode) -> Result<Vec<Link>, String> {
    let mut links: Vec<Link> = Vec::new();
    for side in [Side::S1, Side::N3] {
        let (mut usable, mut unusable) = (false, None);
        for address in locals.on(side).map(|local| local.ip()) {
            let found = host.link_of(address).and_then(|link| match mode {
                Mode::Native => host.trunk(link).map(|(trunk, _)| trunk),
                _ => Ok(link),
            });
            match found {
                Err(error) => unusable = Some(format!("no interface has {address}: {error}")),
                Ok(Link { kind: Kind::Loopback | Kind::Other, name, .. }) => {
                    unusable = Some(format!("{address} is on {name}, which is not an Ethernet interface"));
                }
                Ok(link) => {
                    usable = true;
                    links.retain(|other| other.index != link.index);
                    links.push(link);
                }
            }
        }
        // Every packet crosses both sides, so XDP on one alone would forward nothing.
        if let Some(reason) = unusable.filter(|_| !usable) {
            return Err(reason);
        }
    }
    if links.is_empty() { Err("there is no GTP-U address yet".into()) } else { Ok(links) }
}

/// What can be told before attaching. `replaceable` are the programs that may be on the interface.
pub(super) fn check(
    host: &mut Host,
    config: &Config,
    link: &Link,
    mode: Mode,
    replaceable: &[u32],
) -> Result<(), String> {
    let name = &link.name;
    if let Some((_, id)) = link.program.filter(|(_, id)| !replaceable.contains(id)) {
        return Err(format!(
            "{name} already has XDP program {id}; if nothing needs it, run `ip link set {name} xdp off`"
        ));
    }
    if mode != Mode::Native {
        return Ok(());
    }
    match (link.kind, host.features(link.index)) {
        (Kind::Veth, None) if config.mode.is_none() => {
            Err(format!("{name} is a veth, and this kernel cannot tell whether its peer takes XDP frames"))
        }
        (Kind::Veth, Some(can)) if !can.sends_frames => Err(format!(
            "the peer of the veth {name} would lose XDP frames; run `ethtool -K PEER gro on` where that peer is"
        )),
        (_, Some(can)) if !can.runs_programs => Err(format!("the driver of {name} has no native XDP")),
        _ => Ok(()),
    }
}

/// What a driver tells only once it has a program: whether frames can cross from one interface to another.
pub(super) fn check_redirect(host: &mut Host, links: &[Link], mode: Mode) -> Result<(), String> {
    let mut unable =
        |link: &&Link| host.features(link.index).is_some_and(|can| !can.redirects || !can.sends_frames);
    match links.iter().filter(|_| mode == Mode::Native && links.len() > 1).find(|link| unable(link)) {
        Some(link) => Err(format!("the driver of {} cannot redirect XDP frames", link.name)),
        None => Ok(()),
    }
}

/// The first of these modes for which `attempt` succeeds, and why those before it did not.
pub(super) fn first_that_works(
    modes: Vec<Mode>,
    mut attempt: impl FnMut(Mode) -> Result<(), String>,
) -> Result<(Mode, Option<String>), String> {
    let mut reasons: Vec<String> = Vec::new();
    for mode in modes {
        match attempt(mode) {
            Ok(()) => return Ok((mode, reasons.pop())),
            Err(reason) => reasons.push(reason),
        }
    }
    reasons.dedup();
    Err(reasons.join("; "))
}
