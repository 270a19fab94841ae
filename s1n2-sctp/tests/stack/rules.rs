//! What every transport must do.

use std::collections::HashSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use s1n2_sctp::{Event, MAX_MESSAGE, PPID_NGAP, PPID_S1AP, Reason, Refusal, SendError, Stack, Transport};

use crate::pair::{Pair, loopback, pattern, soon};

pub(crate) async fn all(transport: Transport) {
    messages_arrive_whole_and_in_order(transport, loopback()).await;
    messages_arrive_whole_and_in_order(transport, Ipv6Addr::LOCALHOST.into()).await;
    a_wildcard_listener_answers_from_the_address_called(transport).await;
    bad_sends_are_refused(transport).await;
    close_delivers_what_is_queued_and_abort_does_not_wait(transport).await;
    strangers_and_the_excess_are_refused(transport).await;
    one_address_opens_many_associations(transport).await;
    a_flood_does_not_hold_back_another_peer(transport).await;
}

async fn messages_arrive_whole_and_in_order(transport: Transport, address: IpAddr) {
    let mut pair = Pair::listening(transport, &[address]);
    let (ours, theirs) = pair.connect().await;
    let lengths = [1, 1372, 1373, 16_291, MAX_MESSAGE, 2];
    for length in lengths {
        pair.client.send(ours, 3, PPID_S1AP, pattern(length)).unwrap();
    }
    for length in lengths {
        let expected = Event::Message { association: theirs, stream: 3, ppid: 18, data: pattern(length) };
        assert!(pair.at_server().await == expected, "{length} octets");
    }
    pair.server.send(theirs, 15, PPID_NGAP, pattern(9)).unwrap();
    assert_eq!(
        pair.at_client().await,
        Event::Message { association: ours, stream: 15, ppid: 60, data: pattern(9) }
    );
}

async fn a_wildcard_listener_answers_from_the_address_called(transport: Transport) {
    let mut pair = Pair::listening(transport, &[Ipv4Addr::UNSPECIFIED.into()]);
    // To the kernel's SCTP, the wildcard means only addresses that are set on an interface.
    pair.address = if transport == Transport::Kernel { Ipv4Addr::LOCALHOST.into() } else { loopback() };
    pair.connect().await;
    assert!(Stack::new(transport).unwrap().listen(&[Ipv4Addr::UNSPECIFIED.into()], pair.port).is_err());
}

async fn bad_sends_are_refused(transport: Transport) {
    let mut pair = Pair::new(transport);
    let (ours, _) = pair.connect().await;
    assert_eq!(pair.client.send(ours, 16, 0, vec![1]), Err(SendError::Stream(16)));
    assert_eq!(pair.client.send(ours, 0, 0, vec![]), Err(SendError::Size(0)));
    assert_eq!(pair.client.send(ours, 0, 0, vec![0; MAX_MESSAGE + 1]), Err(SendError::Size(MAX_MESSAGE + 1)));
    pair.client.offer_streams(2);
    let early = pair.dial();
    assert_eq!(pair.client.send(early, 0, 0, vec![1]), Err(SendError::NotUp));
    assert!(matches!(pair.at_server().await, Event::Up { streams: 2, .. }));
}

async fn close_delivers_what_is_queued_and_abort_does_not_wait(transport: Transport) {
    let mut pair = Pair::new(transport);
    let (ours, association) = pair.connect().await;
    pair.client.send(ours, 0, 0, pattern(20_000)).unwrap();
    pair.client.close(ours);
    assert_eq!(pair.client.send(ours, 0, 0, vec![1]), Err(SendError::NotUp));
    assert!(
        pair.at_server().await == Event::Message { association, stream: 0, ppid: 0, data: pattern(20_000) }
    );
    assert_eq!(pair.at_server().await, Event::Down { association, reason: Reason::Closed });

    let (ours, association) = pair.connect().await;
    pair.client.abort(ours);
    assert_eq!(pair.at_server().await, Event::Down { association, reason: Reason::Aborted });

    let (association, _) = pair.connect().await;
    let ((), event) = soon(async { tokio::join!(pair.server.shutdown(), pair.client.next()) }).await;
    assert_eq!(event, Event::Down { association, reason: Reason::Closed });
}

async fn strangers_and_the_excess_are_refused(transport: Transport) {
    let mut pair = Pair::new(transport);
    let friend = pair.address;
    pair.server.admit(1, move |address| address == friend);
    let (ours, _) = pair.connect().await;
    for (address, refusal) in [(loopback(), Refusal::NotAllowed), (friend, Refusal::TooMany)] {
        pair.client.connect(&[address], &[friend], pair.port).unwrap();
        let event = pair.at_server().await;
        assert!(
            matches!(event, Event::Refused { peer, reason } if (peer.ip(), reason) == (address, refusal))
        );
        // The kernel finishes the handshake before anyone is asked.
        while !matches!(pair.at_client().await, Event::Down { .. }) {}
    }
    pair.client.abort(ours);
    assert!(matches!(pair.at_server().await, Event::Down { .. }));
    pair.connect().await;
}

async fn one_address_opens_many_associations(transport: Transport) {
    let mut pair = Pair::new(transport);
    let mut ports = HashSet::new();
    for _ in 0..300 {
        pair.dial();
        let Event::Up { peer, .. } = pair.at_server().await else { panic!("not up") };
        assert!(ports.insert(peer.port()));
    }
}

async fn a_flood_does_not_hold_back_another_peer(transport: Transport) {
    const FLOOD: usize = 4000;
    let mut pair = Pair::new(transport);
    let ((flooder, _), (quiet, heard)) = (pair.connect().await, pair.connect().await);
    for _ in 0..FLOOD {
        pair.client.send(flooder, 0, 0, vec![0; 8]).unwrap();
    }
    pair.client.flush();
    pair.client.send(quiet, 0, 0, vec![1]).unwrap();
    pair.client.flush();
    let mut order = Vec::new();
    for _ in 0..=FLOOD {
        let Event::Message { association, .. } = pair.at_server().await else { panic!("no message") };
        order.push(association);
    }
    let place = order.iter().position(|&association| association == heard).unwrap();
    assert!(place <= 256, "{place} messages of the flood came first");
}

pub(crate) async fn a_stalled_peer_is_dropped_and_delays_no_other(transport: Transport) {
    let mut pair = Pair::new(transport);
    let (_, healthy) = pair.connect().await;
    let mut stalled = Stack::new(transport).unwrap();
    stalled.connect(&[], &[pair.address], pair.port).unwrap();
    let (_, event) = tokio::join!(stalled.next(), pair.at_server());
    let Event::Up { association, .. } = event else { panic!("{event:?}") };

    let mut sent = 0;
    while pair.server.send(association, 0, 0, vec![0; MAX_MESSAGE]).is_ok() {
        sent += MAX_MESSAGE;
        assert!(sent < 16 << 20, "the queue has no bound");
        pair.server.send(healthy, 0, 0, vec![1]).unwrap();
        assert!(matches!(pair.at_client().await, Event::Message { .. }));
    }
    // On a busy machine the retransmissions may run out first.
    let event = pair.at_server().await;
    assert!(matches!(event, Event::Down { reason: Reason::Stalled | Reason::TimedOut, .. }), "{event:?}");
}
