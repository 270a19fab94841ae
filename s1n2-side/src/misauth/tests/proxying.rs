//! Forwarding a request and relaying its reply.

use std::collections::HashSet;

use super::*;
use crate::misauth::message::*;

fn proxy(more: &str) -> Rig {
    Rig::new("secret = 'br-secret'", &(proxy_to(&[1], "hop-secret") + more))
}

/// What the home server answers to a forwarded request.
fn home_reply(forwarded: &[u8]) -> Vec<u8> {
    Rig::new("secret = 'hop-secret', verify_request = true", HOME).reply_to(forwarded)
}

impl Rig {
    fn reply(&mut self, datagram: &[u8]) -> Vec<Sent> {
        self.receive(Socket::Upstream(0), port(1), datagram)
    }
}

#[test]
fn two_proxies_give_the_known_answers_of_none() {
    for (home, expected) in [(HOME, ACCEPT), ("domains = ['example.net']", REJECT)] {
        let mut first = Rig::new("secret = 'br-secret'", &proxy_to(&[1], "first"));
        let mut second = Rig::new("secret = 'first', verify_request = true", &proxy_to(&[1], "second"));
        let mut home = Rig::new("secret = 'second', verify_request = true", home);
        let reply = home.reply_to(&second.reply_to(&first.reply_to(&octets(REQUEST))));
        let relayed = first.reply(&second.reply(&reply)[0].datagram);
        assert_eq!(relayed, [Sent { socket: Socket::Listening, to: router(), datagram: octets(expected) }]);
        assert_eq!((first.server.pending(), second.server.pending()), (0, 0));
    }
}

#[test]
fn every_object_is_kept_and_ours_comes_last() {
    let request = request_with(&[(PROXY_REQUEST, b"theirs"), (99, b"unknown"), (LOCATION, b"short")]);
    let mut rig = proxy("");
    let forwarded = rig.reply_to(&request);
    let mut sent = objects(&forwarded);
    assert!(sent.pop().is_some_and(|(kind, token)| kind == PROXY_REQUEST && token.len() == 16));
    assert_eq!(sent, objects(&request));
    assert_eq!(rig.reply(&home_reply(&forwarded))[0].datagram, Rig::home("").reply_to(&request));
}

#[test]
fn a_domain_s_own_route_beats_the_default() {
    let route = |domain, port| {
        format!("[[routes]]\ndomain = '{domain}'\nservers = [{{ address = '[::1]:{port}', secret = 's' }}]\n")
    };
    let mut rig = Rig::home(&(route("*", 1) + &route("Example.ORG", 2)));
    for (nai, expected) in
        [("a@example.org", 2), ("a@EXAMPLE.org", 2), ("a@sub.example.org", 1), ("a@example.net", 5000)]
    {
        assert_eq!(rig.request(&request_with(&[(NAI, nai.as_bytes())]))[0].to.port(), expected, "{nai}");
    }
}

#[test]
fn a_reply_that_does_not_match_is_dropped() {
    let mut rig = proxy("");
    let reply = home_reply(&rig.reply_to(&octets(REQUEST)));
    let changed = |index: usize, value: &[u8]| {
        let mut objects = objects(&reply);
        objects[index].1 = value.into();
        signed(Code::Accept, reply[1], &objects, "hop-secret")
    };
    let rewritten = |code, identifier, secret| signed(code, identifier, &objects(&reply), secret);
    for (socket, from, datagram, reason) in [
        (1, 1, reply.clone(), Dropped::UnexpectedReply),
        (0, 2, reply.clone(), Dropped::UnexpectedReply),
        (0, 1, rewritten(Code::Accept, reply[1] + 1, "hop-secret"), Dropped::UnexpectedReply),
        (0, 1, changed(2, &[0; 16]), Dropped::UnexpectedReply),
        (0, 1, rewritten(Code::Accept, reply[1], "br-secret"), Dropped::BadAuthenticator),
        (0, 1, rewritten(Code::Request, reply[1], "hop-secret"), Dropped::Malformed),
        (0, 1, changed(0, &[0; 15]), Dropped::Malformed),
        (0, 1, changed(1, &[0; 16]), Dropped::Malformed),
    ] {
        assert_eq!(rig.receive(Socket::Upstream(socket), port(from), &datagram), []);
        assert_eq!(rig.events, [Event::Dropped(reason)]);
    }
    assert_eq!(rig.reply(&reply)[0].datagram, octets(ACCEPT));
    assert_eq!(rig.reply(&reply), []);
}

#[test]
fn a_duplicate_is_not_forwarded() {
    let mut rig = proxy("");
    let reply = home_reply(&rig.reply_to(&octets(REQUEST)));
    assert_eq!(rig.request(&octets(REQUEST)), []);
    rig.reply(&reply);
    assert_eq!(rig.reply_to(&octets(REQUEST)), octets(ACCEPT));
}

#[test]
fn after_ten_seconds_nothing_goes_downstream() {
    let mut rig = proxy("");
    let reply = home_reply(&rig.reply_to(&octets(REQUEST)));
    rig.wait_ms(9_999);
    assert_eq!(rig.server.pending(), 1);
    rig.wait_ms(1);
    assert_eq!(rig.events, [Event::UpstreamTimedOut { upstream: port(1) }]);
    assert_eq!((rig.reply(&reply), rig.server.poll_timeout()), (vec![], None));
}

#[test]
fn pending_requests_are_bounded_and_never_share_an_identifier() {
    let mut rig = proxy("pending_limit = 600");
    for _ in 0..2 {
        let mut used = HashSet::new();
        for source in 0..600 {
            let sent = rig.receive(Socket::Listening, port(source), &octets(REQUEST));
            let Socket::Upstream(socket @ 0..3) = sent[0].socket else { panic!("{sent:?}") };
            assert!(used.insert((socket, sent[0].datagram[1])));
        }
        assert_eq!(rig.request(&octets(REQUEST)), []);
        assert_eq!(rig.events, [Event::Dropped(Dropped::PendingFull)]);
        rig.wait_ms(10_000);
    }
}

#[test]
fn a_routing_loop_ends_in_a_reject() {
    let mut rig = Rig::new("secret = 'br-secret'", &proxy_to(&[1], "br-secret"));
    let mut datagram = octets(REQUEST);
    for _ in 0..=64 {
        datagram = rig.reply_to(&datagram);
    }
    assert_eq!(rig.events, [Event::Rejected(Rejection::TooManyProxies)]);
    for _ in 0..64 {
        datagram = rig.reply(&datagram).remove(0).datagram;
    }
    assert_eq!(datagram, octets(REJECT));
}

#[test]
fn a_request_must_still_fit_a_datagram() {
    let padded =
        |last: usize| request_with(&[vec![(99, &[0; 253][..]); 256], vec![(99, &[0; 253][..last])]].concat());
    assert_eq!(proxy("").reply_to(&padded(96)).len(), 65_507);
    assert_eq!(proxy("").outcome(&padded(97)), "too_large");
}
