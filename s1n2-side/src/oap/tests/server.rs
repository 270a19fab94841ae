//! The server's state table and timers.

use super::*;

#[test]
fn known_answers() {
    let config = config("");
    let mut rig = Rig::new(&config);
    assert_eq!(rig.greeting, octets("00 07 fe 04 01 08 01 01 01 00"));
    assert_eq!(rig.feed_hex("0001fe00"), "0001fe01");
    rig.register();
    assert_eq!(rig.server.registered(), Some(id(12345)));
    assert_eq!(rig.events(), [Event::Registered { challenged: true }]);
    assert!(rig.store.counters.lock().unwrap().is_empty(), "the fixed SQN is not stored");

    assert_eq!(rig.feed_hex("0006ee060430020009"), "0005ee0605020102");
    assert_eq!(rig.server.registered(), None);
}

#[test]
fn a_sync_request_puts_the_client_on_a_counter() {
    let config = config("");
    let mut rig = Rig::new(&config);
    assert_eq!(rig.feed_hex(REGISTER_REQUEST), CHALLENGE_REQUEST);
    assert_eq!(rig.sqn_after(&messages(&octets(SYNC_REQUEST))[0]), 1032);
    assert_eq!(rig.events(), [Event::Resynchronised { old: 42, new: 1032 }]);

    let mut restarted = Rig { store: rig.store.clone(), ..Rig::new(&config) };
    assert_eq!(restarted.sqn_after(&Message::RegisterRequest(id(12345))), 1064);
}

#[test]
fn a_configured_sqn_is_where_the_counter_starts() {
    let config = config("");
    let (mut rig, request) = (Rig::new(&config), Message::RegisterRequest(id(2)));
    assert_eq!([rig.sqn_after(&request), rig.sqn_after(&request)], [96, 128]);
    assert_eq!(rig.store.counters.lock().unwrap().insert("oap:2".into(), 5), Some(128));
    assert_eq!(rig.sqn_after(&request), 96);
    let [Message::ChallengeRequest { autn, .. }] = &rig.send(&request)[..] else { panic!("no challenge") };
    assert_eq!(autn.as_octets()[6..8], [0x80, 0]);
}

#[test]
fn no_challenge_leaves_unless_its_sqn_is_stored() {
    let config = config("");
    let mut rig = Rig::new(&config);
    rig.feed_hex(REGISTER_REQUEST);
    assert_eq!(rig.send(&sync_request(Sqn::MAX - 31)), error(0x11));
    assert_eq!(rig.feed_hex(REGISTER_REQUEST), CHALLENGE_REQUEST, "an overflow must leave the counter alone");
    rig.store.read_only = true;
    assert_eq!(rig.send(&Message::RegisterRequest(id(2))), error(0x11));
}

#[test]
fn the_fourth_sync_request_is_refused() {
    let config = config("");
    let mut rig = Rig::new(&config);
    for _ in 0..2 {
        rig.feed_hex(REGISTER_REQUEST);
        for sqn in [100, 200, 300] {
            assert_eq!(rig.sqn_after(&sync_request(sqn)), sqn + 32);
        }
        assert_eq!(rig.send(&sync_request(400)), error(0x15));
    }
}

#[test]
fn a_challenge_is_answered_once() {
    let config = config("");
    for (answer, reply) in [
        ("000cee060a2408e2d05b598c61d9bb", &error(0x03)[..]),
        ("0012ee060c250ebe029e415281f8a76406cf0c4b34", &error(0x14)),
        ("000bee060a2407e2d05b598c61d9", &error(0x60)),
        ("0002ee060c", &error(0x60)),
        ("0006ee060430020000", &error(0x60)),
        ("0005ee0609020114", &[]),
        ("0002ee0609", &[]),
    ] {
        let mut rig = Rig::new(&config);
        rig.feed_hex(REGISTER_REQUEST);
        assert_eq!(rig.answer_to(answer), reply, "{answer}");
        assert_eq!(rig.answer_to(CHALLENGE_RESULT), error(0x62), "{answer}");
        assert_eq!(rig.answer_to(SYNC_REQUEST), error(0x62), "{answer}");
    }
}

#[test]
fn what_is_ignored_is_counted_and_changes_no_state() {
    let config = config("");
    let mut rig = Rig::new(&config);
    let ignored =
        ["0001ee06", "0002ee060d", REGISTER_RESULT, "0003ee05aabb", "0000ee", "0001aa06", "0001fe7f"];
    rig.feed_hex(REGISTER_REQUEST);
    assert_eq!(rig.feed_hex(&ignored.concat()), "");
    assert_eq!(rig.events().len(), ignored.len());
    assert_eq!(rig.feed_hex(CHALLENGE_RESULT), REGISTER_RESULT);

    assert_eq!(rig.feed_hex(&[CHALLENGE_RESULT, SYNC_REQUEST, "0002ee060a", "0002ee0609"].concat()), "");
    assert_eq!(rig.server.registered(), Some(id(12345)));
    assert_eq!(rig.answer_to("0002ee0604"), error(0x60));
    assert_eq!(rig.server.registered(), None);
}

#[test]
fn unchallenged_and_disabled_clients() {
    let config = config("");
    let mut rig = Rig::new(&config);
    assert_eq!(rig.send(&Message::RegisterRequest(id(3))), [Message::RegisterResult]);
    assert_eq!(rig.events(), [Event::Registered { challenged: false }]);
    rig.feed_hex(REGISTER_REQUEST);
    assert_eq!(rig.server.registered(), None, "one ID's registration must not pass to another");
    assert_eq!(rig.send(&Message::RegisterRequest(id(4))), error(0x02));
}

#[test]
fn the_tenth_error_closes_the_connection() {
    let config = config("");
    let mut rig = Rig::new(&config);
    assert_eq!(rig.answer_to(&CHALLENGE_RESULT.repeat(9)).len(), 9);
    assert_eq!(rig.server.closed(), None);
    assert_eq!(rig.answer_to(&CHALLENGE_RESULT.repeat(9)), error(0x62));
    assert_eq!(rig.server.closed(), Some("too_many_errors"));
}

#[test]
fn a_challenge_lasts_ten_seconds() {
    let config = config("");
    let mut rig = Rig::new(&config);
    rig.feed_hex(REGISTER_REQUEST);
    rig.wait_ms(9_999);
    assert_eq!(rig.feed_hex(CHALLENGE_RESULT), REGISTER_RESULT);
    rig.feed_hex(REGISTER_REQUEST);
    assert_eq!(rig.wait_ms(10_000), "");
    assert_eq!(rig.events().last(), Some(&Event::ChallengeTimedOut));
    assert_eq!(rig.answer_to(CHALLENGE_RESULT), error(0x62));
}

#[test]
fn silence_brings_a_ping_and_then_the_end() {
    let config = config("");
    let mut rig = Rig::new(&config);
    for _ in 0..5 {
        assert_eq!([rig.wait_ms(29_999), rig.wait_ms(1), rig.wait_ms(59_999)], ["", "0001fe00", ""]);
        rig.feed_hex("0001fe01");
    }
    assert_eq!(rig.server.closed(), None, "being unregistered is no reason by default");
    rig.wait_ms(90_000);
    assert_eq!(rig.server.closed(), Some("idle"));
}

#[test]
fn the_registration_timeout_runs_only_while_unregistered() {
    let config = config("registration_timeout_s = 20");
    let mut rig = Rig::new(&config);
    rig.wait_ms(19_999);
    rig.register();
    rig.wait_ms(60_000);
    rig.send(&Message::RegisterRequest(id(9)));
    rig.wait_ms(19_999);
    rig.send(&Message::RegisterRequest(id(9)));
    assert_eq!(rig.server.closed(), None);
    rig.wait_ms(1);
    assert_eq!(rig.server.closed(), Some("unregistered"));
}

#[test]
fn other_ipa_octets_can_be_configured() {
    let config = config("ipa_protocol = 0xdd\nipa_extension = 7");
    let mut rig = Rig::new(&config);
    assert_eq!(rig.feed_hex("0006ee060430020003"), "");
    assert_eq!(rig.feed_hex("0006dd070430020003"), "0002dd0706");
}
