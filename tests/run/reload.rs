//! SIGHUP.

use std::fs;

use nix::sys::signal::Signal;

use crate::rig::Rig;

impl Rig {
    /// Changes the file, signals the gateway, and waits for one more reload with this outcome.
    fn reload(&mut self, text: &str, outcome: &str) {
        let before = self.metric("s1n2_config_reloads_total", outcome);
        fs::write(&self.config, text).unwrap();
        self.signal(Signal::SIGHUP);
        self.until(outcome, |rig| rig.metric("s1n2_config_reloads_total", outcome) > before);
    }
}

#[test]
fn applies_what_can_change_and_refuses_a_bad_file_whole() {
    let mut rig = Rig::new(2);
    let first = fs::read_to_string(&rig.config).unwrap();
    let changed = first.replace("phones = 10000", "phones = 77");
    let limit = |rig: &mut Rig| rig.metric("s1n2_limit", "phones");

    rig.reload(&changed.replace("[s1]", "[s1]\nprot = 1"), "failure");
    assert!(rig.log().contains("unknown key `prot` in [s1]; did you mean `port`?"), "{}", rig.log());
    rig.reload(&changed.replace("routing_indicator = \"0\"", "routing_indicator = \"x\""), "failure");
    assert_eq!(limit(&mut rig), 10_000);

    rig.reload(&(changed.replace("[s1]", "[s1]\nport = 1") + "\n[log]\nlevel = \"debug\"\n"), "success");
    assert!(rig.log().contains("change only with a restart: s1.port\n"), "{}", rig.log());
    assert_eq!(limit(&mut rig), 77);
    rig.serve_all();
    assert_eq!(rig.bed.peers.ran.counts().attaches, 2);
    rig.tell(s1n2_sim::ran::Command::Release(rig.phones[0]));
    rig.until("a line at the new level", |rig| rig.log().contains("UEContextReleaseRequest"));
}

#[test]
fn an_enb_taken_off_the_allow_list_is_turned_away_until_it_is_put_back() {
    let mut rig = Rig::new(1);
    let first = fs::read_to_string(&rig.config).unwrap();
    let allow = |list: &str| first.replace("[s1]", &format!("[s1]\nallowed_addresses = [\"{list}\"]"));

    rig.reload(&allow("192.0.2.0/24"), "success");
    rig.until("its next try", |rig| rig.metric("s1n2_problems_total", "enb_not_allowed") >= 1);
    assert_eq!(rig.metric("s1n2_enbs", ""), 0);

    rig.reload(&allow("127.0.0.0/8"), "success");
    rig.serve_all();
}
