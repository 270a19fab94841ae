//! Mistakes in `[misauth]`.

use super::*;
use crate::misauth::Config;

#[test]
fn each_mistake_is_named() {
    let route = |servers: &[&str]| {
        let servers: Vec<_> =
            servers.iter().map(|server| format!("{{ secret = 's', address = {server} }}")).collect();
        format!("routes = [{{ domain = '*', servers = [{}] }}]", servers.join(","))
    };
    for (text, cause) in [
        ("users = [{ account = 'a@other', password = 'p' }]", "the domain of a@other is not in domains"),
        ("users = [{ account = 'a', password = 'p' }]", "\"a\" is not an account"),
        ("users = [{ account = 'a@own', password = '' }]", "1 to 253 octets, not 0"),
        ("users = [{ account = 'a@own', password = 1234 }]", "expected text in quotes"),
        ("users = [{ account = 'a@own', password = { hex = 'f' } }]", "pairs of hex digits"),
        (
            "users = [{ account = 'a@own', password = 'p' }, { account = 'a@OWN', password = 'q' }]",
            "a@own is given twice",
        ),
        ("clients = [{ address = '::1', secret = 's', verify = true }]", "unknown field `verify`"),
        ("margin = nan", "not a number above 0"),
        (&route(&[]), "has no servers"),
        (&route(&["'[::1]:1'", "'[::1]:2'"]), "each needs a priority"),
        (&route(&["'[::1]:1', priority = 1", "'[::1]:2', priority = 1"]), "priority 1 is given twice"),
        (&route(&["'[::1]:1'"]).replace('*', "own"), "own is in domains"),
    ] {
        let error =
            toml::from_str::<Config>(&format!("listen = '[::1]:0'\ndomains = ['own']\n{text}")).unwrap_err();
        assert!(error.message().contains(cause), "{error}");
    }
}

#[test]
fn a_secret_may_be_any_octets() {
    let mut rig = Rig::new(&format!("secret = {{ hex = '{}' }}", hex::encode("br-secret")), HOME);
    assert_eq!(rig.reply_to(&octets(REQUEST)), octets(ACCEPT));
}
