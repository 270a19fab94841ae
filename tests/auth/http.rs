//! The Vector API and the Vector Gateway, with `osmo-auc-gen` as the judge of their vectors.

use std::net::TcpListener;

use serde_json::{Value, json};

use crate::support::{IMSI, KI, OPC, Site, VECTOR, on_both_stores, request, tool};

on_both_stores!(osmo_auc_gen_agrees, each_bad_request_gets_its_problem, a_test_imsi_needs_no_record);

const API: &str = "vector-api";
const GATEWAY: &str = "vector-gateway";
/// Of test set 1, for a card at SQN 0x1000.
const RAND: &str = "23553cbe9637a89d218ae64dae47bf35";
const AUTS: &str = "451e8becb43b05c542fb178afb2d";

fn plain(imsi: &str) -> String {
    json!({ "imsi": imsi, "resync_info": null, "unknown": 1 }).to_string()
}

fn resync(auts: &str) -> String {
    json!({ "imsi": IMSI, "resync_info": { "rand": RAND, "auts": auts } }).to_string()
}

#[track_caller]
fn assert_vector(vector: &Value, amf: &str, sqn: u64) {
    let text = |name: &str| vector[name].as_str().unwrap_or_else(|| panic!("no {name} in {vector}"));
    let arguments =
        ["-3", "-a", "milenage", "-k", KI, "-o", OPC, "-r", text("rand"), "-f", amf, "-s", &sqn.to_string()];
    let Some(theirs) = tool("osmo-auc-gen", |command| command.args(arguments)) else { return };
    for (their_name, name) in [("AUTN", "autn"), ("IK", "ik"), ("CK", "ck"), ("RES", "xres")] {
        assert!(theirs.contains(&format!("\n{their_name}:\t{}\n", text(name))), "{vector}\n{theirs}");
    }
}

fn osmo_auc_gen_agrees(site: &Site) {
    site.add_sim();
    let server = site.serve(VECTOR);
    for (body, sqn) in [(plain(IMSI), 32), (plain(IMSI), 64), (resync(AUTS), 0x1020), (resync(AUTS), 0x1040)]
    {
        assert_vector(&server.post(API, &body).json(), "8000", sqn);
    }
    assert_vector(
        &site.serve(&format!("sqn_ind = 31\n{VECTOR}")).post(API, &plain(IMSI)).json(),
        "8000",
        0x107f,
    );
}

fn a_test_imsi_needs_no_record(site: &Site) {
    let server = site.serve(&format!("test_imsi_prefix = '00101'\n{VECTOR}"));
    for sqn in [0xff9b_b4d0_b627, 0xff9b_b4d0_b647] {
        assert_vector(&server.post(API, &plain(IMSI)).json(), "b9b9", sqn);
    }
    assert_eq!(server.post(API, &plain("001020000000001")).status, 404);
    assert_eq!((server.count("TEST_VECTOR_ENABLED"), site.json("subscriber list")), (1, json!([])));
}

fn each_bad_request_gets_its_problem(site: &Site) {
    site.ok(&format!("subscriber add {IMSI} --ki {KI} --opc {OPC} --sqn FFFFFFFFFFE0"));
    let mut server =
        site.serve(&format!("strict_resync = true\n{VECTOR}[vector_gateway.server]\nlisten = '127.0.0.1:0'"));
    let bad = |body: &str, detail, event| (body.to_owned(), 400, "Bad Request", detail, event);
    for (body, status, title, detail, event) in [
        bad("{", "Invalid request body", "CALC_ERR"),
        bad(r#"["001010000000001",null]"#, "Invalid request body", "CALC_ERR"),
        bad(&format!("{}{}", plain(IMSI), " ".repeat(65_536)), "Invalid request body", "CALC_ERR"),
        bad(&plain("00101000000001"), "IMSI must be 15 digits", "CALC_ERR"),
        bad(&resync("451e"), "Invalid AUTS format", "SQN_RESYNC_FORMAT_ERR"),
        bad(&resync(&AUTS.replace("2d", "2e")), "AUTS MAC verification failed", "SQN_RESYNC_MAC_ERR"),
        bad(&resync(AUTS), "SQN difference exceeds allowed range", "SQN_RESYNC_DELTA_ERR"),
        (plain("001010000000002"), 404, "User Not Found", "IMSI does not exist in subscriber DB", "CALC_ERR"),
        (plain(IMSI), 500, "Internal Server Error", "Sequence number overflow", "SQN_OVERFLOW_ERR"),
    ] {
        for role in [API, GATEWAY] {
            server.post(role, &body).assert_problem(status, title, detail);
        }
        assert_eq!(server.expect(event)["trace_id"], "a-trace");
    }
    assert_eq!(site.json(&format!("subscriber show {IMSI}"))["sqn"], "FFFFFFFFFFE0");
    let get = |path| request(server.address(API), path, "").expect("it answers");
    assert_eq!(
        (get("GET /health").body, get("GET /api/v1/vector").json()["status"].clone()),
        (r#"{"status":"ok"}"#.into(), json!(405))
    );
    get("GET /nothing").assert_problem(404, "Not Found", "No such route");
    if let Some(valkey) = &site.valkey {
        valkey.ask(&format!("HSET sub:{IMSI} ki short"));
        server.post(API, &plain(IMSI)).assert_problem(
            500,
            "Internal Server Error",
            "An unexpected error occurred",
        );
    }
}

#[test]
fn the_gateway_routes_by_the_longest_plmn() {
    let site = Site::sqlite();
    site.add_sim();
    let api = site.serve(VECTOR);
    let gateway = |backend, more: &str| {
        let tables = format!("server.listen = '127.0.0.1:0'\nbackend = {{ url = 'http://{backend}', {more}");
        site.serve(&format!("[vector_gateway]\nplmn_map = {{ 00101 = '01', 001010 = '00' }}\n{tables}"))
    };
    let routing = gateway(api.address(API), "}");
    assert_vector(&routing.post(GATEWAY, &plain(IMSI)).json(), "8000", 32);
    let other = plain("001011000000001");
    routing.post(GATEWAY, &other).assert_problem(501, "Not Implemented", "Backend \"01\" is not implemented");
    assert_eq!(gateway(api.address(API), "}\npassthrough = true").post(GATEWAY, &other).status, 404);
    assert!(
        routing.metrics().contains(r#"s1n2_auth_http_responses_total{role="vector-gateway",status="501"} 1"#)
    );

    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let answer = gateway(silent.local_addr().unwrap(), "timeout_ms = 100 }").post(GATEWAY, &plain(IMSI));
    answer.assert_problem(502, "Bad Gateway", "Failed to communicate with backend service");
}

#[test]
fn off_loopback_a_role_must_be_protected() {
    let site = Site::sqlite();
    for table in ["[vector]", "[vector]\ntoken = 't'", "[vector_gateway.server]"] {
        site.configure(&format!("{table}\nlisten = ':0'"));
        site.fails("auth", "allow_unprotected");
    }
    site.serve("[vector]\nlisten = ':0'\nallow_unprotected = true").stop();
    site.configure("");
    site.fails("auth", "nothing to start");
}
