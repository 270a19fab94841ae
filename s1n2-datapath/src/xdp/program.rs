//! Loading the XDP program, and attaching it so that it outlives the process.
//!
//! A program that is attached through netlink is held by its interface, so it needs no BPF file system and
//! goes with its network namespace. The next process opens its maps by their identifiers. That takes
//! `CAP_SYS_ADMIN`; a process without it pins the maps instead. One that can do neither attaches through
//! a BPF link, which ends with it, rather than leave a program that nobody could take over.

use std::collections::HashMap;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::{fs, io};

use aya::maps::{Map, MapData, PerCpuArray, RingBuf};
use aya::programs::XdpMode;
use aya::programs::xdp::XdpLinkId;
use aya::{Ebpf, EbpfLoader, VerifierLogLevel};
use s1n2_gtpu::Teid;

use super::maps::{self, CpuTotals, Tables};
use super::mirror::Mirror;
use crate::host::{Host, Link};
use crate::{Config, Mode};

static OBJECT: &[u8] = aya::include_bytes_aligned!("s1n2.o");
pub(super) const NAME: &str = "s1n2";

/// Where the maps of the program with this identifier are pinned. No two programs on a machine share one.
pub(super) fn pins(folder: &Path, id: u32) -> PathBuf {
    folder.join(id.to_string())
}

enum Tenure {
    /// The interfaces hold it. The folder of pins, if any, is removed with it.
    Lasting(Option<PathBuf>),
    /// It ends with the process, for this reason. The links are by interface.
    Passing(String, HashMap<u32, XdpLinkId>),
}

pub(super) struct Program {
    ebpf: Ebpf,
    tenure: Tenure,
}

/// What this process reads and writes of a program.
pub(super) struct Maps {
    pub(super) mirror: Mirror,
    pub(super) totals: PerCpuArray<MapData, CpuTotals>,
    pub(super) samples: RingBuf<MapData>,
}

/// An error with all of its causes, on one line.
fn describe(error: impl std::error::Error + 'static) -> io::Error {
    let causes = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
    let denied = |cause: &(dyn std::error::Error + 'static)| {
        cause.downcast_ref::<io::Error>().is_some_and(|cause| cause.raw_os_error() == Some(libc::EPERM))
    };
    if causes.clone().any(denied) {
        return io::Error::other("it needs root, or CAP_BPF, CAP_NET_ADMIN and CAP_PERFMON");
    }
    let words = causes.map(ToString::to_string).collect::<Vec<_>>().join(": ");
    // The end of a verifier's log says what it refused.
    let lines: Vec<_> = words.lines().collect();
    io::Error::other(lines[lines.len().saturating_sub(4)..].join("; "))
}

fn main_program(ebpf: &mut Ebpf) -> io::Result<&mut aya::programs::Xdp> {
    ebpf.program_mut(NAME).ok_or(io::ErrorKind::NotFound)?.try_into().map_err(describe)
}

impl Program {
    pub(super) fn load(config: &Config) -> io::Result<(Self, Maps)> {
        // An entry holds the index of its path in place of the slot, so few slots would mean few paths.
        let slots = 1u32 << Teid::slot_bits(config.capacity).clamp(12, 30);
        let loaded = EbpfLoader::new()
            .verifier_log_level(VerifierLogLevel::DEBUG)
            .map_max_entries(maps::SLOTS, slots)
            .map_max_entries(maps::PATHS, (slots / 8).clamp(1 << 12, 1 << 16))
            .map_max_entries(maps::FLOWS, slots / 4)
            .load(OBJECT);
        maps::trim_heap();
        let mut ebpf = loaded.map_err(describe)?;
        let program = main_program(&mut ebpf)?;
        program.load().map_err(describe)?;
        let id = program.info().map_err(describe)?.id();
        let tenure = tenure(config, &ebpf, id);

        let mut take = |name: &str| ebpf.take_map(name).ok_or(io::ErrorKind::NotFound);
        let totals = take(maps::TOTALS)?.try_into().map_err(describe)?;
        let samples = take(maps::SAMPLES)?.try_into().map_err(describe)?;
        let array = |name: &str| match take(name)? {
            Map::Array(data) => Ok(data),
            _ => Err(io::ErrorKind::InvalidData.into()),
        };
        let mirror = Mirror::new(Tables::open(array)?);
        Ok((Self { ebpf, tenure }, Maps { mirror, totals, samples }))
    }

    /// Why it will not outlive the process, if it will not.
    pub(super) fn passing(&self) -> Option<&str> {
        match &self.tenure {
            Tenure::Lasting(_) => None,
            Tenure::Passing(why, _) => Some(why),
        }
    }

    /// Replaces what is on the interface: in one step if the kernel allows that.
    pub(super) fn attach(&mut self, host: &mut Host, link: &Link, mode: Mode) -> io::Result<()> {
        if let Some((old, _)) = link.program.filter(|&(old, _)| old != mode || self.passing().is_some()) {
            host.set_program(link.index, old, None)?;
        }
        let program = main_program(&mut self.ebpf)?;
        match &mut self.tenure {
            Tenure::Lasting(_) => {
                host.set_program(link.index, mode, Some(program.fd().map_err(describe)?.as_fd()))
            }
            Tenure::Passing(_, links) => {
                let mode = if mode == Mode::Generic { XdpMode::Skb } else { XdpMode::Driver };
                links.insert(link.index, program.attach_to_if_index(link.index, mode).map_err(describe)?);
                Ok(())
            }
        }
    }

    pub(super) fn detach(&mut self, host: &mut Host, index: u32, mode: Mode) -> io::Result<()> {
        match &mut self.tenure {
            Tenure::Lasting(_) => host.set_program(index, mode, None),
            Tenure::Passing(_, links) => match links.remove(&index) {
                Some(link) => main_program(&mut self.ebpf)?.detach(link).map_err(describe),
                None => Ok(()),
            },
        }
    }

    /// What the program makes of a frame, which is sent nowhere.
    #[cfg(test)]
    pub(super) fn run(&mut self, frame: &[u8]) -> Vec<u8> {
        use aya::programs::{TestRun, TestRunOptions};
        let mut out = vec![0; 2048];
        let options =
            TestRunOptions { data_in: Some(frame), data_out: Some(&mut out), ..TestRunOptions::new() };
        let length = main_program(&mut self.ebpf).unwrap().test_run(options).unwrap().data_size_out;
        out[..length as usize].into()
    }

    /// For a program that is attached nowhere.
    pub(super) fn discard(self) {
        if let Tenure::Lasting(Some(pins)) = self.tenure {
            unpin(&pins);
        }
    }
}

pub(super) fn unpin(pins: &Path) {
    if let Err(error) = fs::remove_dir_all(pins) {
        tracing::warn!("cannot remove {}: {error}", pins.display());
    }
}

fn tenure(config: &Config, ebpf: &Ebpf, id: u32) -> Tenure {
    if !config.persist {
        return Tenure::Passing("the configuration says so".into(), HashMap::new());
    }
    if aya::programs::loaded_programs().any(|program| program.is_ok()) {
        return Tenure::Lasting(None);
    }
    let folder = pins(&config.pin_folder, id);
    let pin = |name: &str| {
        ebpf.map(name).ok_or(io::ErrorKind::NotFound)?.pin(folder.join(name)).map_err(io::Error::other)
    };
    match fs::create_dir_all(&folder).and_then(|()| Tables::NAMES.into_iter().try_for_each(pin)) {
        Ok(()) => Tenure::Lasting(Some(folder)),
        Err(_) => {
            let _ = fs::remove_dir_all(&folder);
            let why = format!(
                "it lacks CAP_SYS_ADMIN and {} is not a writable BPF file system",
                config.pin_folder.display()
            );
            Tenure::Passing(why, HashMap::new())
        }
    }
}
