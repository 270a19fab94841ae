//! A real RAN's messages are all taken, and draw the messages and the keys that a real core gave.

use oxirush_ngap::{NgapPduKind as Kind, ie, ngap::NGAP_PDU};
use s1n2_sim::core::Event;

use crate::replay::{Message, NEA0, Recording, Replay};

/// The kind of each NGAP PDU, with its KgNB if it has one.
fn outline<'a>(messages: impl Iterator<Item = &'a Message>) -> Vec<(Kind, Option<Vec<u8>>)> {
    let ngap = messages.filter(|message| !message.to_core && message.stream.is_some());
    ngap.map(|message| {
        let pdu = NGAP_PDU::decode(&message.bytes).unwrap();
        (pdu.kind(), pdu.ie::<ie::SecurityKey>().map(|key| key.unwrap().0.as_octets().to_vec()))
    })
    .collect()
}

#[track_caller]
fn play(recording: &Recording) -> Option<Replay> {
    let mut replay = Replay::new(recording)?;
    let recorded = replay.rest.clone();
    replay.until(|_| false);
    assert_eq!(replay.violations, [""; 0]);
    assert_eq!(outline(replay.sent.iter()), outline(recorded.iter()));
    for message in replay.sent.iter().filter(|message| message.stream.is_some()) {
        assert_eq!(NGAP_PDU::decode(&message.bytes).unwrap().check().unwrap(), []);
    }
    let counts = replay.core.counts();
    assert_eq!((counts.registered, counts.connections, counts.sessions), (0, 0, 0));
    assert_eq!(
        counts.uplink_packets as usize,
        recorded.iter().filter(|it| it.to_core && it.stream.is_none()).count()
    );
    assert_eq!(replay.core.poll_timeout(), None);
    Some(replay)
}

#[test]
fn a_whole_life_without_ciphering_goes_as_with_open5gs() {
    let Some(replay) = play(&NEA0) else { return };
    // Security Mode Command and Service Accept, each with its MAC, and the 5G-GUTI.
    for nas in
        ["7e035b0410fc007e005d020004f0f0f0f0e1360102", "7e02489e04bb047e004e", "77000bf200f110020040c0000078"]
    {
        assert_eq!(replay.count_sent(nas), 1, "{nas}");
    }
    for name in ["registration", "paging", "configuration_update", "session_release", "deregistration"] {
        assert!(replay.events.contains(&Event::Done(name, Some(replay.imsi))), "{name}");
    }
}

#[test]
fn a_whole_life_with_aes_goes_as_with_open5gs() {
    play(&Recording { name: "5g-nea2", ciphering: 2, tmsis: &[0xc000_0045] });
}

#[test]
fn resynchronisation_leads_to_the_challenge_that_open5gs_sent() {
    let Some(replay) = play(&Recording { name: "5g-resync", ciphering: 0, tmsis: &[] }) else { return };
    assert_eq!(replay.count_sent("21a0895c8b8d80009fd4302f9b189ff9"), 1);
}

#[test]
fn without_a_context_request_the_context_comes_with_the_session() {
    let Some(mut replay) =
        Replay::new(&Recording { name: "5g-no-context-request", ciphering: 0, tmsis: &[0xc000_007f] })
    else {
        return;
    };
    let recorded = outline(replay.rest.iter());
    replay.until(|_| false);
    let sent = outline(replay.sent.iter());
    // Open5GS goes on to repeat the network name after the periodic registration.
    assert_eq!(sent[..10], recorded[..10]);
    assert!(replay.events.contains(&Event::Done("periodic_registration", Some(replay.imsi))));
    // This RAN was a script, with criticalities of its own, and gave no IMEISV.
    replay.violations.retain(|text| !text.contains("criticality"));
    replay.assert_violation("lacks the IMEISV");
}

#[test]
fn an_echo_reply_has_the_icmp_message_that_linux_made() {
    let Some(mut replay) = Replay::new(&NEA0) else { return };
    let request = replay.before_kind(None);
    replay.feed(&request);
    let (ours, real) = (&replay.sent.last().unwrap().bytes, &replay.rest[0].bytes);
    assert_eq!(ours[..16], real[..16], "the GTP-U header and its container");
    assert_eq!(ours[28..], real[28..], "the addresses and the ICMP message");
}
