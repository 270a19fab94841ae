//! No SQN is issued twice.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use nix::sys::signal::Signal;
use oxirush_security::{Autn, Rand};
use s1n2_auth::Store;
use serde_json::{Value, json};

use crate::support::{Answer, IMSI, Site, VECTOR, card, octets, on_both_stores, request};

on_both_stores!(not_to_64_callers_on_two_instances, not_across_a_kill, a_named_counter_never_repeats);

fn ask(server: SocketAddr) -> Option<Answer> {
    request(server, "POST /api/v1/vector", &json!({ "imsi": IMSI }).to_string())
}

/// Nothing for a conflict between instances, which issues no SQN.
fn sqn_of(answer: &Answer) -> Option<u64> {
    assert!(matches!(answer.status, 200 | 409), "{answer:?}");
    let vector: Value = serde_json::from_str(&answer.body).ok()?;
    let (rand, autn) =
        (Rand::new(&octets(vector["rand"].as_str()?)), Autn::new(&octets(vector["autn"].as_str()?)));
    Some(card().check_autn(&rand, &autn).expect("the card accepts it").sqn().get())
}

fn stored(site: &Site) -> u64 {
    let sqn =
        site.json(&format!("subscriber show {IMSI}"))["sqn"].as_str().map(|sqn| u64::from_str_radix(sqn, 16));
    sqn.and_then(Result::ok).expect("it is hex")
}

fn in_parallel<T: Send>(callers: usize, call: impl Fn(usize) -> Vec<T> + Sync) -> Vec<T> {
    let call = &call;
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..callers).map(|number| scope.spawn(move || call(number))).collect();
        threads.into_iter().flat_map(|thread| thread.join().expect("the caller ends")).collect()
    })
}

fn not_to_64_callers_on_two_instances(site: &Site) {
    site.add_sim();
    let servers = [site.serve(VECTOR), site.serve(VECTOR)];
    let addresses = servers.each_ref().map(|server| server.address("vector-api"));
    let mut issued = in_parallel(64, |caller| {
        std::iter::repeat_with(|| ask(addresses[caller % 2]).expect("it answers"))
            .filter_map(|answer| sqn_of(&answer))
            .take(10)
            .collect()
    });
    issued.sort_unstable();
    assert_eq!(issued, (1..=640).map(|count| 32 * count).collect::<Vec<_>>());
    assert_eq!(stored(site), 32 * 640);
}

fn not_across_a_kill(site: &Site) {
    site.add_sim();
    let mut issued = BTreeSet::new();
    for round in 1..=5 {
        let server = site.serve(VECTOR);
        let (address, answered) = (server.address("vector-api"), AtomicUsize::new(0));
        let call = |_| {
            let answers = std::iter::from_fn(|| ask(address)).take(10_000);
            answers
                .inspect(|_| _ = answered.fetch_add(1, Ordering::Relaxed))
                .filter_map(|answer| sqn_of(&answer))
                .collect()
        };
        let in_this_life = std::thread::scope(|scope| {
            let callers = scope.spawn(|| in_parallel(16, call));
            while answered.load(Ordering::Relaxed) < 20 * round && !callers.is_finished() {
                std::thread::sleep(Duration::from_millis(1));
            }
            server.signal(Signal::SIGKILL);
            callers.join().expect("the callers end")
        });
        assert!(!in_this_life.is_empty());
        for sqn in in_this_life {
            assert!(issued.insert(sqn), "{sqn} was issued twice");
        }
        assert!(issued.last() <= Some(&stored(site)));
    }
}

fn a_named_counter_never_repeats(site: &Site) {
    let open = || {
        Store::open(&toml::from_str(&site.store()).expect("it is valid"), &site.path("")).expect("it opens")
    };
    tokio::runtime::Runtime::new().expect("a runtime").block_on(async {
        let store = open();
        assert_eq!(store.update_counter("n", |_| None).await, Ok(None));
        let step =
            |store: Store| async move { store.update_counter("n", |old| Some(old.unwrap_or(0) + 1)).await };
        let calls: tokio::task::JoinSet<_> = (0..50).map(|_| step(store.clone())).collect();
        let values: BTreeSet<_> = calls.join_all().await.into_iter().flatten().flatten().collect();
        assert_eq!((values, open().counter("n").await), ((1..=50).collect(), Ok(Some(50))));
    });
}
