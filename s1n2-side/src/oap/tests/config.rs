//! Mistakes in `[oap]`.

use super::*;

#[test]
fn each_mistake_is_named_and_no_key_is() {
    for (text, cause) in [
        ("clients = [{ id = 0, challenge = false }]", "id is 1 to 65535, not 0"),
        ("clients = [{ id = 1, k = 'KEY' }]", "client 1 needs both k and opc"),
        ("clients = [{ id = 1, k = 'KEY00', opc = 'KEY' }]", "expected 32 hex digits, found 34"),
        ("clients = [{ id = 1, amf = '80O0' }]", "character 3 is not a hex digit"),
        ("clients = [{ id = 1, sqn = 0x1000000000000 }]", "does not fit in 48 bits"),
        (
            "clients = [{ id = 1, challenge = false }, { id = 1, challenge = false }]",
            "client 1 is given twice",
        ),
        ("clients = [{ id = 1, ki = 'KEY' }]", "unknown field `ki`"),
        ("idle_timeout_s = 0", "0 is not a time of 1 to"),
        ("ipa_protocol = 0xfe", "connection management"),
    ] {
        let text = format!("listen = '127.0.0.1:0'\n{}", text.replace("KEY", KEY));
        let error = toml::from_str::<Config>(&text).unwrap_err();
        assert!(error.message().contains(cause) && !error.message().contains(KEY), "{error}");
    }
}
