//! One eNB, or one operator, must not hold up another.

use std::io::Write;
use std::net::TcpStream;

use s1n2_sim::ran::Command;

use crate::rig::Rig;

#[test]
fn a_flooding_enb_takes_turns_with_another_and_cannot_flood_the_log() {
    const FLOOD: u64 = 50_000;
    let mut rig = Rig::new(1);
    let (phone, enb) = (rig.phones[0], rig.bed.add_enb(1).unwrap());
    rig.tell(Command::Detach { phone, switch_off: false });
    rig.until("the detach", |rig| rig.metric("s1n2_phones", "") == 0);

    (0..FLOOD).for_each(|_| rig.tell(Command::SendS1ap { enb, stream: 0, pdu: vec![0xff; 4] }));
    assert!(rig.bed.attach(&[phone]).unwrap());
    let handled = rig.metric("s1n2_problems_total", "");
    assert!((1..FLOOD).contains(&handled), "the attach ended after {handled} of the flood's PDUs");
    assert!(rig.log().lines().count() < 200, "{}", rig.log());
}

#[test]
fn callers_that_never_finish_their_request_hold_up_no_phone() {
    let mut rig = Rig::new(1);
    let address = rig.status()["http"].as_str().unwrap().to_owned();
    let mut callers: Vec<_> = (0..100).map(|_| TcpStream::connect(&address).unwrap()).collect();
    callers.iter_mut().for_each(|caller| caller.write_all(b"GET /metrics HT").unwrap());
    rig.tell(Command::Detach { phone: rig.phones[0], switch_off: false });
    rig.until("the detach", |rig| rig.status()["counts"]["connected"] == 0);
}
