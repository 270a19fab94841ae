//! What the core does when a real RAN falls silent.

use oxirush_ngap::NgapPduKind as Kind;
use s1n2_sim::core::Event;

use crate::replay::{NEA0, Replay};

const SERVICE_REQUEST: &str = "7e004c";

#[test]
fn a_challenge_is_sent_five_times_and_then_the_connection_is_released() {
    let Some(mut replay) = Replay::new(&NEA0) else { return };
    replay.before("7e0057");
    replay.wait(30);
    assert_eq!(replay.count_sent("7e0056"), 5);
    assert_eq!(replay.sent.last().unwrap().kind(), Some(Kind::Initiating_UEContextRelease));
}

#[test]
fn a_request_that_is_never_answered_is_a_violation() {
    let Some(mut replay) = Replay::new(&NEA0) else { return };
    replay.before_kind(Some(Kind::Successful_PDUSessionResourceSetup));
    replay.wait(120);
    replay.assert_violation("never answered our ResourceSetup");
}

#[test]
fn an_idle_ue_is_deregistered_eight_minutes_after_t3512() {
    let Some(mut replay) = Replay::new(&NEA0) else { return };
    replay.before(SERVICE_REQUEST);
    replay.wait(17 * 60 - 1);
    assert_eq!(replay.core.counts().registered, 1);
    replay.wait(1);
    assert_eq!((replay.core.counts().registered, replay.core.counts().sessions), (0, 0));
    assert_eq!(replay.events.last(), Some(&Event::Done("implicit_deregistration", Some(replay.imsi))));
}

#[test]
fn paging_is_given_up_after_four_tries() {
    let Some(mut replay) = Replay::new(&NEA0) else { return };
    replay.before(SERVICE_REQUEST);
    replay.ping();
    replay.wait(60);
    assert_eq!(
        replay.sent.iter().filter(|message| message.kind() == Some(Kind::Initiating_Paging)).count(),
        4
    );
    assert_eq!(replay.events.last(), Some(&Event::Failed("paging", Some(replay.imsi))));
    assert!(!replay.core.ue(replay.imsi).unwrap().busy);
}

#[test]
fn the_packet_that_caused_paging_is_delivered() {
    let Some(mut replay) = Replay::new(&NEA0) else { return };
    let request = replay.before("7e004c20");
    let before = replay.core.counts().downlink_packets;
    replay.feed(&request);
    replay.before("7e0055");
    assert_eq!(replay.core.counts().downlink_packets, before + 1);
}
