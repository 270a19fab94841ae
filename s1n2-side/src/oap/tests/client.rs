//! The client's rules, alone and against the server.

use super::*;
use crate::oap::client::Client;
use crate::oap::{Failure, Registered};

/// A client that has sent its Register Request.
fn started(settings: ClientSettings) -> Client {
    let mut client = Client::new(Instant::now(), settings);
    assert_eq!(hex::encode(client.poll_transmit()), REGISTER_REQUEST);
    client
}

fn feed(client: &mut Client, digits: &str) -> String {
    let now = client.poll_timeout().map_or_else(Instant::now, |deadline| deadline - Duration::from_secs(1));
    client.handle_input(now, &octets(digits));
    hex::encode(client.poll_transmit())
}

fn tracking(sqn: u64) -> ClientSettings {
    let mut settings = settings();
    settings.sqn = Sqn::try_from(sqn).ok();
    settings
}

#[test]
fn known_answers() {
    let mut client = started(settings());
    assert_eq!(feed(&mut client, CHALLENGE_REQUEST), CHALLENGE_RESULT);
    assert_eq!(client.outcome(), None);
    assert_eq!(feed(&mut client, REGISTER_RESULT), "");
    assert_eq!(client.outcome(), Some(Ok(Registered::Challenged { sqn: 42 })));
    assert_eq!(feed(&mut client, "0001fe00"), "0001fe01");

    assert_eq!(feed(&mut started(tracking(1000)), CHALLENGE_REQUEST), SYNC_REQUEST);
}

#[test]
fn a_tracked_sqn_is_accepted_once() {
    let mut client = started(tracking(41));
    assert_eq!(feed(&mut client, CHALLENGE_REQUEST), CHALLENGE_RESULT);
    assert_eq!(messages(&octets(&feed(&mut client, CHALLENGE_REQUEST))), [sync_request(42)]);
}

#[test]
fn resynchronises_with_the_server() {
    let config = config("");
    let mut rig = Rig::new(&config);
    let mut client = Client::new(rig.now, tracking(1000));
    client.handle_input(rig.now, &rig.greeting);
    for _ in 0..3 {
        let replies = rig.feed(&client.poll_transmit());
        client.handle_input(rig.now, &replies);
    }
    assert_eq!(client.outcome(), Some(Ok(Registered::Challenged { sqn: 1032 })));
    assert_eq!((rig.server.registered(), rig.server.unit_name()), (Some(id(12345)), Some("s1n2")));
}

#[test]
fn a_bad_challenge_never_gets_xres() {
    let mut client = started(settings());
    assert_eq!(feed(&mut client, &CHALLENGE_REQUEST.replace("f136", "f137")), "0005ee0609020114");
    assert_eq!(feed(&mut client, CHALLENGE_REQUEST), "");
    assert_eq!(client.outcome(), Some(Err(Failure::WrongAutn)));

    let mut client = started(settings());
    assert_eq!(feed(&mut client, "0002ee0608"), "0005ee0609020160");
    assert!(matches!(client.outcome(), Some(Err(Failure::MalformedChallenge(_)))));
}

#[test]
fn a_server_must_prove_itself_unless_that_is_waived() {
    for before in [String::new(), CHALLENGE_REQUEST.into()] {
        let mut client = started(tracking(1000));
        feed(&mut client, &(before + REGISTER_RESULT));
        assert_eq!(client.outcome(), Some(Err(Failure::Unchallenged)));
    }
    let mut settings = settings();
    settings.allow_unchallenged = true;
    let mut client = started(settings);
    feed(&mut client, REGISTER_RESULT);
    assert_eq!(client.outcome(), Some(Ok(Registered::Unchallenged)));
}

#[test]
fn registers_four_times_in_all() {
    let mut client = started(settings());
    assert_eq!(feed(&mut client, &"0002ee0605".repeat(3)), REGISTER_REQUEST.repeat(3));
    assert_eq!(feed(&mut client, "0005ee0605020102"), "");
    assert_eq!(client.outcome(), Some(Err(Failure::Refused(Some(Cause(2))))));
}

#[test]
fn gives_up_after_ten_seconds() {
    let now = Instant::now();
    let mut client = Client::new(now, settings());
    client.handle_timeout(now + Duration::from_millis(9_999));
    assert_eq!(client.outcome(), None);
    client.handle_timeout(now + Duration::from_secs(10));
    assert_eq!(client.outcome(), Some(Err(Failure::Timeout)));
}
