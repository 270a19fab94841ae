//! What the fuzz targets do with an input, and the inputs that they start from.

pub mod capture;
pub mod gateway;
pub mod gtpu;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};

use s1n2_capture::{Item, Protocol, Reader};

fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// Writes a target's seeds into its corpus, before libFuzzer reads that. They are made anew each time,
/// so that they follow the scenarios and the recordings.
pub fn sow(target: &str, seeds: impl FnOnce() -> Vec<Vec<u8>>) {
    let corpus = repository().join("fuzz/corpus").join(target);
    std::fs::create_dir_all(&corpus).expect("the corpus folder can be made");
    for seed in seeds() {
        let mut hasher = DefaultHasher::new();
        seed.hash(&mut hasher);
        std::fs::write(corpus.join(format!("seed-{:016x}", hasher.finish())), seed)
            .expect("a seed can be written");
    }
}

/// The files of the project's recordings.
fn recordings() -> Vec<Vec<u8>> {
    let (mut places, mut files) = (vec![repository().join("pcaps")], Vec::new());
    while let Some(place) = places.pop() {
        match place.read_dir() {
            Ok(entries) => places.extend(entries.flatten().map(|entry| entry.path())),
            Err(_) => files.extend(std::fs::read(place).ok().filter(|file| Reader::new(&file[..]).is_ok())),
        }
    }
    files
}

/// Every PDU or packet of one protocol in those.
fn recorded(protocol: Protocol) -> Vec<Vec<u8>> {
    let mut found = Vec::new();
    for file in recordings() {
        let mut reader = Reader::new(&file[..]).expect("it was read before");
        while let Ok(Some(item)) = reader.read() {
            if let Item::Packet(packet) = item
                && packet.protocol == protocol
            {
                found.push(packet.bytes.to_vec());
            }
        }
    }
    found
}
