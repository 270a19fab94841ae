//! The gateway's key sources give the same answers, and the key service guards them.

use std::net::TcpListener;

use oxirush_security::Rand;
use oxirush_security::milenage::{Amf, Sqn};
use s1n2_auth::KeySource;
use s1n2_keys::{Challenge, KeyError, Keys, Plmn};

use crate::support::{IMSI, KI, OPC, Site, VECTOR, card, on_both_stores, secrets, tool};

on_both_stores!(every_source_gives_keys_only_for_the_right_res);

fn challenge() -> Challenge {
    let vector =
        card().authentication_vector(&Rand::new(&[7; 16]), &Sqn::new(&[1; 6]), &Amf::new(&[0x80, 0]));
    Challenge {
        imsi: IMSI.parse().expect("it is 15 digits"),
        plmn: Plmn::new("310", "026").expect("it is a PLMN"),
        rand: [7; 16],
        autn: *vector.autn().as_octets(),
        res: vector.xres().as_octets().into(),
    }
}

fn open(site: &Site, table: &str) -> anyhow::Result<KeySource> {
    KeySource::open(&toml::from_str(table)?, &site.path(""))
}

/// Opens a source, and asks it once.
fn ask(site: &Site, table: &str, challenge: &Challenge) -> Result<[Vec<u8>; 3], KeyError> {
    let runtime = tokio::runtime::Runtime::new().expect("a runtime");
    runtime.block_on(open(site, table).expect("it opens").answer(challenge)).map(plain)
}

fn plain(keys: Keys) -> [Vec<u8>; 3] {
    [keys.res_star.as_octets().into(), keys.kasme.as_octets().into(), keys.kausf.as_octets().into()]
}

fn every_source_gives_keys_only_for_the_right_res(site: &Site) {
    site.add_sim();
    site.write("keys.yaml", format!("subscribers:\n  - {{imsi: {IMSI}, ki: {KI}, opc: {OPC}}}\n"));
    let server = site.serve(&format!("{VECTOR}keys_only = true"));
    let (k, opc) = secrets();
    for table in [
        site.store(),
        "file = 'keys.yaml'".into(),
        format!("service.url = 'http://{}'", server.address("vector-api")),
    ] {
        assert_eq!(
            ask(site, &table, &challenge()),
            Ok(challenge().answer(&k, &opc).map(plain).expect("it is right"))
        );
        for (wrong, error) in [
            (Challenge { res: vec![0; 8], ..challenge() }, KeyError::WrongRes),
            (Challenge { res: vec![], ..challenge() }, KeyError::WrongRes),
            (Challenge { autn: [0; 16], ..challenge() }, KeyError::WrongAutn),
            (
                Challenge { imsi: "00101999".parse().expect("it is an IMSI"), ..challenge() },
                KeyError::UnknownImsi,
            ),
        ] {
            assert_eq!(ask(site, &table, &wrong), Err(error), "{table}");
        }
    }
    assert_eq!(server.post("vector-api", &format!(r#"{{"imsi":"{IMSI}"}}"#)).status, 403);
}

#[test]
fn a_running_gateway_sees_what_the_commands_change() {
    let site = Site::sqlite();
    let source = open(&site, "").unwrap();
    let outcome = || source.answer_now(&challenge()).unwrap().map(drop);
    assert_eq!(outcome(), Err(KeyError::UnknownImsi));
    site.add_sim();
    assert_eq!(outcome(), Ok(()));
    site.ok(&format!("subscriber remove {IMSI}"));
    assert_eq!(outcome(), Err(KeyError::UnknownImsi));
    let (k, opc) = secrets();
    s1n2_auth::put_subscribers(&site.path("subscribers.db"), [(challenge().imsi, k, opc)]).unwrap();
    assert_eq!(outcome(), Ok(()));
}

#[tokio::test]
async fn a_silent_service_times_every_caller_out() {
    let (site, silent) = (Site::sqlite(), TcpListener::bind("127.0.0.1:0").unwrap());
    let table = format!(
        "[service]\nurl = 'http://{}'\ntimeout_ms = 200\nmax_in_flight = 2",
        silent.local_addr().unwrap()
    );
    let source = open(&site, &table).unwrap();
    let call = |source: KeySource| async move { source.answer(&challenge()).await };
    let calls: tokio::task::JoinSet<_> = (0..20).map(|_| call(source.clone())).collect();
    for outcome in calls.join_all().await {
        assert!(matches!(outcome, Err(KeyError::Unavailable(why)) if why.contains("no answer within")));
    }
    assert!(!site.path("subscribers.db").exists());
}

#[test]
fn the_service_admits_only_callers_with_its_token_and_a_certificate() {
    let site = Site::sqlite();
    site.add_sim();
    let leaf =
        "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1";
    for (name, signer) in [("ca", ""), ("other", ""), ("server", leaf), ("client", leaf)] {
        let key = format!("-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key");
        let arguments = format!("req -x509 -subj /CN={name} {key} -out {name}.pem {signer}");
        let Some(_) =
            tool("openssl", |command| command.current_dir(site.path("")).args(arguments.split_whitespace()))
        else {
            return;
        };
    }
    site.write("token", "the-token\r\n");
    let mut server = site.serve(&format!(
        "{VECTOR}certificate = 'server.pem'\nkey = 'server.key'\nclient_ca = 'ca.pem'\ntoken_file = 'token'"
    ));
    let url = format!("https://{}", server.address("vector-api"));
    let good = format!(
        "[service]\nurl = '{url}'\ntoken = 'the-token'\nca = 'ca.pem'\ncertificate = 'client.pem'\nkey = 'client.key'"
    );
    assert!(ask(&site, &good, &challenge()).is_ok());
    let check =
        |table: &str| tokio::runtime::Runtime::new().unwrap().block_on(open(&site, table).unwrap().check());
    assert_eq!(check(&good).unwrap(), format!("the key service at {url}"));
    for (from, to, event) in [
        ("the-token", "another", "HTTP_AUTH_ERR"),
        ("token = 'the-token'", "", "HTTP_AUTH_ERR"),
        ("'client.", "'other.", "TLS_ERR"),
        ("certificate = 'client.pem'\nkey = 'client.key'", "", "TLS_ERR"),
        ("'ca.pem'", "'other.pem'", "TLS_ERR"),
    ] {
        assert!(
            matches!(ask(&site, &good.replace(from, to), &challenge()), Err(KeyError::Unavailable(_))),
            "{from}"
        );
        server.expect(event);
    }
    assert!(check(&good.replace("the-token", "another")).unwrap_err().to_string().contains("401"));

    let arguments = format!(
        "-sS --noproxy * --cacert ca.pem --cert client.pem --key client.key --oauth2-bearer the-token {url}/api/v1/vector"
    );
    let body = format!(r#"{{"imsi":"{IMSI}"}}"#);
    let Some(answer) = tool("curl", |command| {
        command.current_dir(site.path("")).args(arguments.split(' ')).args(["--json", &body])
    }) else {
        return;
    };
    assert!(answer.contains("xres"), "{answer}");
    assert_eq!(server.expect("CALC_OK")["trace_id"], "no-trace-id");
}

#[test]
fn keys_do_not_cross_a_network_in_the_clear_unasked() {
    // Opening a source connects to nothing.
    let (site, table) = (Site::sqlite(), "[service]\nurl = 'http://keys.invalid:8080'\n");
    assert!(open(&site, table).is_err_and(|error| format!("{error:#}").contains("allow_unprotected")));
    assert!(open(&site, &format!("{table}allow_unprotected = true")).is_ok());
}
