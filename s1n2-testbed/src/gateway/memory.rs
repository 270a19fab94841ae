//! What a process takes of the host's memory.

use std::collections::BTreeMap;
use std::{fs, io};

use nix::unistd::Pid;

/// In octets.
#[derive(Clone, Copy, Debug)]
pub struct Memory {
    /// All resident pages, the program's own among them, but for those of the maps.
    pub resident: u64,
    /// The resident pages of heap and stacks.
    pub anonymous: u64,
    /// What the kernel holds for its BPF maps.
    pub maps: u64,
}

impl Memory {
    pub(super) fn of(pid: Pid) -> io::Result<Self> {
        let status = fs::read_to_string(format!("/proc/{pid}/status"))?;
        let kibibytes = |name| field(&status, name).map(|count| count * 1024).ok_or(io::ErrorKind::NotFound);
        let mut maps = BTreeMap::new();
        for descriptor in fs::read_dir(format!("/proc/{pid}/fdinfo"))? {
            // A descriptor may be closed meanwhile.
            let info = fs::read_to_string(descriptor?.path()).unwrap_or_default();
            maps.extend(field(&info, "map_id:").zip(field(&info, "memlock:")));
        }
        let mappings = fs::read_to_string(format!("/proc/{pid}/smaps"))?;
        let mapped: u64 =
            mappings.split("anon_inode:bpf-map\n").skip(1).filter_map(|map| field(map, "Rss:")).sum();
        Ok(Self {
            resident: kibibytes("VmRSS:")?.saturating_sub(mapped * 1024),
            anonymous: kibibytes("RssAnon:")?,
            maps: maps.values().sum(),
        })
    }
}

fn field(text: &str, name: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse().ok())
}
