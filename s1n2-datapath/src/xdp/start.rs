//! Choosing the mode, and taking over from an earlier process.
//!
//! The new program gets maps of its own, filled from the old ones, and then replaces the old program in
//! one step. So an upgrade may change the layout or the capacity, and no packet finds a gap.

use std::io;

use s1n2_gtpu::{Teid, Tunnel};

use super::earlier::Earlier;
use super::program::Program;
use super::{Xdp, placement};
use crate::host::Host;
use crate::locals::Locals;
use crate::{Config, Error, Mode, Status};

pub(crate) struct Started {
    pub(crate) xdp: Option<Xdp>,
    pub(crate) reason: String,
    pub(crate) inherited: Vec<(Teid, Tunnel)>,
}

fn cannot_load(error: io::Error) -> String {
    format!("XDP cannot be loaded: {error}")
}

fn cannot_ask(error: io::Error) -> String {
    format!("the kernel's routing tables cannot be read: {error}")
}

/// The modes of XDP that our addresses allow. Loading takes a while, so this comes first.
fn candidates(host: &mut Host, config: &Config, locals: &Locals) -> Result<Vec<Mode>, String> {
    let modes = placement::modes(config)?;
    placement::interfaces(host, locals, Mode::Generic)?;
    Ok(modes)
}

fn explain(config: &Config, not_native: Option<String>, program: &Program) -> String {
    let usual =
        if config.mode.is_some() { "the configuration asks for it" } else { "every interface supports it" };
    let reason = not_native.unwrap_or_else(|| usual.into());
    match program.passing() {
        Some(why) => format!("{reason}; forwarding ends with the process, because {why}"),
        None => reason,
    }
}

/// The sockets stand in for XDP, unless a mode of XDP was demanded.
fn settle_for_sockets(config: &Config, reason: String) -> Result<String, Error> {
    match config.mode {
        None | Some(Mode::Socket) => Ok(reason),
        Some(mode) => Err(Error::Mode(mode, reason)),
    }
}

pub(crate) fn start(config: &Config, locals: &Locals) -> Result<Started, Error> {
    let mut host = match Host::open() {
        Ok(host) => host,
        Err(error) => {
            return Ok(Started {
                xdp: None,
                reason: settle_for_sockets(config, cannot_ask(error))?,
                inherited: Vec::new(),
            });
        }
    };
    let earlier = Earlier::find(&mut host, config, locals, locals);
    let inherited: Vec<_> = earlier.iter().flat_map(Earlier::tunnels).collect();
    let replaceable: Vec<_> = earlier.iter().map(|earlier| earlier.id).collect();

    let attached = candidates(&mut host, config, locals).and_then(|modes| {
        let (program, maps) = Program::load(config).map_err(cannot_load)?;
        let mut xdp = Xdp::new(program, maps, config, locals).map_err(cannot_ask)?;
        inherited.iter().for_each(|(teid, tunnel)| xdp.set(*teid, tunnel));
        match placement::first_that_works(modes, |mode| xdp.attach(mode, &replaceable)) {
            Ok((_, not_native)) => Ok((explain(config, not_native, &xdp.program), Some(xdp))),
            Err(reason) => {
                xdp.program.discard();
                Err(reason)
            }
        }
    });
    let (reason, xdp) =
        attached.or_else(|reason| settle_for_sockets(config, reason).map(|reason| (reason, None)))?;
    // Left attached, it would go on forwarding for tunnels that we change or remove.
    for earlier in earlier {
        earlier.remove(&mut host).map_err(|error| Error::System("remove the earlier XDP program", error))?;
    }
    Ok(Started { xdp, reason, inherited })
}

pub(crate) fn predict(config: &Config, locals: &Locals) -> Result<Status, Error> {
    let predicted = Host::open().map_err(cannot_ask).and_then(|mut host| {
        let modes = candidates(&mut host, config, locals)?;
        let replaceable: Vec<_> =
            Earlier::find(&mut host, config, locals, locals).iter().map(|earlier| earlier.id).collect();
        let (program, _) = Program::load(config).map_err(cannot_load)?;
        let mut interfaces = Vec::new();
        let chosen = placement::first_that_works(modes, |mode| {
            let links = placement::interfaces(&mut host, locals, mode)?;
            interfaces = links.iter().map(|link| link.name.clone()).collect();
            links.iter().try_for_each(|link| placement::check(&mut host, config, link, mode, &replaceable))
        });
        let status = chosen.map(|(mode, not_native)| Status {
            mode,
            reason: explain(config, not_native, &program),
            interfaces,
        });
        program.discard();
        status
    });
    predicted.or_else(|reason| {
        Ok(Status { mode: Mode::Socket, reason: settle_for_sockets(config, reason)?, interfaces: Vec::new() })
    })
}

pub(crate) fn unload_orphan(config: &Config, locals: &Locals) -> Result<Vec<String>, Error> {
    let unload = || {
        let (mut host, mut names) = (Host::open()?, Vec::new());
        for earlier in Earlier::find(&mut host, config, locals, &Locals::default()) {
            names.extend(earlier.remove(&mut host)?);
        }
        Ok(names)
    };
    unload().map_err(|error| Error::System("remove the XDP program", error))
}
