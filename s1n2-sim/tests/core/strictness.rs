//! One fault in a real RAN's messages is one violation.

use oxirush_ngap::NgapPduKind as Kind;
use s1n2_sim::core::{Command, Event};

use crate::replay::{Message, NEA0, Replay};

const REGISTRATION_COMPLETE: &str = "7e0043";

/// Plays the recording up to a message, and then that message with one change.
fn spoil(pick: impl Fn(&mut Replay) -> Message, change: impl Fn(&mut Message)) -> Option<Replay> {
    let mut replay = Replay::new(&NEA0)?;
    let mut message = pick(&mut replay);
    change(&mut message);
    replay.feed(&message);
    Some(replay)
}

#[track_caller]
fn draws(words: &str, pick: impl Fn(&mut Replay) -> Message, change: impl Fn(&mut Message)) {
    if let Some(replay) = spoil(pick, change) {
        replay.assert_violation(words);
    }
}

/// Flips bits of the octet at a distance from the place of others.
fn flip(message: &mut Message, hex: &str, distance: isize, bits: u8) {
    let at = message.find(hex).unwrap().strict_add_signed(distance);
    message.bytes[at] ^= bits;
}

#[test]
fn a_count_is_taken_once() {
    let Some(mut replay) = Replay::new(&NEA0) else { return };
    let complete = replay.before(REGISTRATION_COMPLETE);
    replay.feed(&complete);
    replay.feed(&complete);
    replay.assert_violation("COUNT 1 was used twice");
}

#[test]
fn a_wrong_mac_is_dropped() {
    let Some(replay) =
        spoil(|it| it.before(REGISTRATION_COMPLETE), |it| flip(it, REGISTRATION_COMPLETE, -2, 1))
    else {
        return;
    };
    replay.assert_violation("MAC");
    assert!(replay.core.ue(replay.imsi).unwrap().busy);
}

#[test]
fn a_wrong_res_star_is_rejected() {
    let Some(replay) = spoil(|it| it.before("7e00572d10"), |it| flip(it, "7e00572d10", 9, 1)) else { return };
    assert_eq!((replay.count_sent("7e0058"), replay.count_sent("7e005d")), (1, 0));
    assert!(replay.events.contains(&Event::Failed("authentication", Some(replay.imsi))));
}

#[test]
fn security_mode_complete_needs_header_type_4() {
    draws("header type 2", |it| it.before("7e005e"), |it| flip(it, "7e005e", -6, 4 ^ 2));
}

#[test]
fn the_first_message_shows_only_cleartext_ies() {
    // The UE security capability becomes a requested NSSAI of the same length.
    let Some(replay) = spoil(
        |it| it.before("2e04f0f0f0f0"),
        |message| {
            let at = message.find("2e04f0f0f0f0").unwrap();
            message.bytes[at..at + 6].copy_from_slice(&[0x2f, 4, 1, 1, 1, 2]);
        },
    ) else {
        return;
    };
    replay.assert_violation("cleartext");
    assert_eq!(replay.count_sent("7e00445f"), 1, "Registration Reject #95");
}

#[test]
fn a_session_request_waits_for_registration_complete() {
    let Some(mut replay) = Replay::new(&NEA0) else { return };
    replay.before(REGISTRATION_COMPLETE);
    let request = replay.before("7e0067");
    replay.feed(&request);
    replay.assert_violation("before Registration Complete");
    assert_eq!(replay.core.counts().sessions, 0);
}

#[test]
fn each_kind_of_signalling_keeps_to_its_streams() {
    let setup = |replay: &mut Replay| replay.before_kind(Some(Kind::Initiating_NGSetup));
    draws("on stream 1", setup, |it| it.stream = Some(1));
    draws("on stream 0", |it| it.before("7e0041"), |it| it.stream = Some(0));
    draws("changed its stream", |it| it.before("7e0057"), |it| it.stream = Some(2));
}

#[test]
fn criticalities_are_the_standards() {
    draws("criticality", |it| it.before("7e0041"), |it| it.bytes[2] ^= 0x40);
}

#[test]
fn a_response_needs_a_request() {
    let Some(mut replay) = Replay::new(&NEA0) else { return };
    let response = replay.before_kind(Some(Kind::Successful_PDUSessionResourceSetup));
    replay.feed(&response);
    replay.feed(&response);
    replay.assert_violation("fits no ResourceSetup request");
}

#[test]
fn a_message_that_crosses_our_reset_is_no_violation() {
    let Some(mut replay) = Replay::new(&NEA0) else { return };
    let request = replay.before_kind(Some(Kind::Initiating_UEContextReleaseRequest));
    replay.command(Command::Reset { amf: 0 });
    replay.feed(&request);
    assert_eq!(replay.violations, [""; 0]);
    assert_eq!(replay.sent.last().unwrap().kind(), Some(Kind::Initiating_ErrorIndication));
}

#[test]
fn uplink_needs_its_container_its_qfi_and_its_source() {
    let packet = |replay: &mut Replay| replay.before_kind(None);
    draws("lacks the UL PDU session container", packet, |it| it.bytes[13] = 0);
    draws("QFI", packet, |it| it.bytes[14] = 2);
    // Swapping the addresses keeps the header's checksum.
    draws("another UE's tunnel", packet, |it| it.bytes[28..36].rotate_left(4));
}

#[test]
fn a_forgotten_tunnel_draws_an_error_indication() {
    let Some(mut replay) = Replay::new(&NEA0) else { return };
    let packet = replay.before_kind(None);
    replay.command(Command::ForgetTunnels(replay.imsi));
    replay.feed(&packet);
    assert_eq!(
        hex::encode(&replay.sent.last().unwrap().bytes),
        "321a0010000000000000000010000000018500040a350001"
    );
}
