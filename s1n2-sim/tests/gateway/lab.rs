//! What the tests share.

use std::fmt::Write;

use s1n2_proto::Event;
use s1n2_sim::world::World;

/// The last things that each party reported, in the order of their times.
pub(crate) fn transcript(world: &World) -> String {
    let gateway = world.events.iter().flatten().map(|(at, event)| match event {
        Event::Message(message) => (at, format!("{message:?}")),
        other => (at, format!("        {other:?}")),
    });
    let peers = world.peers.journal.iter().flatten().map(|(at, entry)| (at, format!("    {entry:?}")));
    let mut lines: Vec<_> = gateway.chain(peers).collect();
    lines.sort_by_key(|(at, _)| **at);
    let mut text = String::new();
    for (at, line) in &lines[lines.len().saturating_sub(120)..] {
        writeln!(text, "{:10.3} {line}", at.as_secs_f64()).unwrap();
    }
    text
}
