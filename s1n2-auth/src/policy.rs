//! Who may join which network, and when.

use std::ops::RangeInclusive;

use serde::Deserialize;

use crate::store::Record;

/// A rule as it is stored, in either shape.
#[derive(Deserialize)]
#[serde(expecting = "a rule in braces")]
struct Stored {
    ssid: Option<String>,
    allowed_ssids: Option<Vec<String>>,
    nas_id: Option<String>,
    action: Option<String>,
    time_min: Option<String>,
    time_max: Option<String>,
    vlan_id: Option<Vlan>,
    session_timeout: Option<i64>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "vlan_id is a text or a number")]
enum Vlan {
    Text(String),
    Number(u32),
}

pub(crate) struct Rule {
    ssids: Vec<String>,
    nas_id: Option<String>,
    allow: bool,
    /// Minutes after midnight. It crosses midnight if it starts after it ends.
    window: RangeInclusive<u16>,
    grant: Grant,
}

/// What an Access-Accept adds.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Grant {
    pub(crate) vlan: Option<String>,
    pub(crate) session_timeout: Option<u32>,
}

/// Where a phone asks to join.
pub(crate) struct Place<'a> {
    pub(crate) nas_id: &'a [u8],
    pub(crate) ssid: &'a [u8],
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    NoPolicy,
    Unreadable(String),
    Denied,
}

/// The first rule that matches the place decides. `minute` is asked only for a rule with a window.
pub(crate) fn decide(
    policy: Option<&Record>,
    place: &Place,
    minute: impl Fn() -> u16,
) -> Result<Grant, Refusal> {
    let policy = policy.ok_or(Refusal::NoPolicy)?;
    let rules = parse_rules(policy.text("rules")).map_err(Refusal::Unreadable)?;
    match rules.into_iter().find(|rule| rule.matches(place)) {
        Some(rule) if rule.allow && rule.is_open(minute) => Ok(rule.grant),
        None if policy.text("default").eq_ignore_ascii_case("allow") => Ok(Grant::default()),
        _ => Err(Refusal::Denied),
    }
}

pub(crate) fn parse_rules(json: &str) -> Result<Vec<Rule>, String> {
    if json.trim().is_empty() {
        return Ok(Vec::new());
    }
    let stored: Option<Vec<Stored>> = serde_json::from_str(json)
        .map_err(|error| format!("the rules are not a JSON array of rules: {error}"))?;
    let rules = stored.into_iter().flatten().zip(1..);
    rules.map(|(rule, number)| Rule::new(rule).map_err(|cause| format!("rule {number}: {cause}"))).collect()
}

impl Rule {
    const ALL_DAY: RangeInclusive<u16> = 0..=23 * 60 + 59;

    fn new(stored: Stored) -> Result<Self, &'static str> {
        let given = |text: Option<String>| text.filter(|text| !text.is_empty());
        let ssid = given(stored.ssid);
        let allow = match given(stored.action) {
            Some(action) if action.eq_ignore_ascii_case("allow") => true,
            Some(action) if action.eq_ignore_ascii_case("deny") => false,
            None if ssid.is_none() => true,
            _ => return Err("action must be allow or deny"),
        };
        if ssid.is_none() && stored.allowed_ssids.is_none() {
            return Err("it needs ssid or allowed_ssids");
        }
        let minute = |time, default: &u16| given(time).map_or(Ok(*default), |time| minute_of(&time));
        let vlan = given(stored.vlan_id.map(|vlan| match vlan {
            Vlan::Text(text) => text,
            Vlan::Number(number) => number.to_string(),
        }));
        if vlan.as_ref().is_some_and(|vlan| vlan.len() > 253) {
            return Err("vlan_id is longer than a RADIUS attribute");
        }
        let timeout = stored.session_timeout.filter(|seconds| *seconds > 0).map(u32::try_from);
        Ok(Self {
            ssids: ssid.into_iter().chain(stored.allowed_ssids.into_iter().flatten()).collect(),
            nas_id: given(stored.nas_id).filter(|nas_id| nas_id != "*"),
            allow,
            window: minute(stored.time_min, Self::ALL_DAY.start())?
                ..=minute(stored.time_max, Self::ALL_DAY.end())?,
            grant: Grant {
                vlan,
                session_timeout: timeout.transpose().map_err(|_| "session_timeout is too large")?,
            },
        })
    }

    /// The narrower limits on what an operator may enter.
    pub(crate) fn check_limits(&self) -> Result<(), &'static str> {
        let printable =
            |text: &String| text.len() <= 253 && text.bytes().all(|octet| octet.is_ascii_graphic());
        if self.ssids.is_empty() || self.ssids.iter().any(|ssid| !(1..=32).contains(&ssid.len())) {
            Err("it needs an SSID, of 1 to 32 bytes")
        } else if !self.nas_id.as_ref().is_none_or(printable) {
            Err("nas_id is 1 to 253 printable ASCII characters, without spaces")
        } else if self.grant.vlan.as_ref().is_some_and(|vlan| !vlan.parse().is_ok_and(|id: u16| id <= 4094)) {
            Err("vlan_id is empty, or 0 to 4094")
        } else if self.grant.session_timeout > Some(86_400) {
            Err("session_timeout is 0 to 86400")
        } else {
            Ok(())
        }
    }

    fn matches(&self, place: &Place) -> bool {
        let same = |ssid: &String| {
            ssid.as_bytes().eq_ignore_ascii_case(place.ssid)
                || !ssid.is_ascii()
                    && str::from_utf8(place.ssid).is_ok_and(|seen| seen.to_lowercase() == ssid.to_lowercase())
        };
        self.nas_id.as_ref().is_none_or(|nas_id| nas_id.as_bytes() == place.nas_id)
            && self.ssids.iter().any(|ssid| ssid == "*" || !ssid.is_empty() && same(ssid))
    }

    fn is_open(&self, minute: impl Fn() -> u16) -> bool {
        let (start, end) = (*self.window.start(), *self.window.end());
        self.window == Self::ALL_DAY || {
            let now = minute();
            if start <= end { self.window.contains(&now) } else { now >= start || now <= end }
        }
    }
}

fn minute_of(time: &str) -> Result<u16, &'static str> {
    let part = |digits: &str, below: u16| {
        let two_digits = digits.len() == 2 && digits.bytes().all(|digit| digit.is_ascii_digit());
        digits.parse().ok().filter(|value: &u16| two_digits && *value < below)
    };
    let minute =
        time.split_once(':').and_then(|(hour, minute)| Some(part(hour, 24)? * 60 + part(minute, 60)?));
    minute.ok_or("time_min and time_max are HH:MM, from 00:00 to 23:59")
}

/// The SSID in a Called-Station-Id (RFC 3580 3.20).
pub(crate) fn ssid_of(called_station: &[u8]) -> &[u8] {
    let is_mac = |mac: &[u8]| {
        mac.iter()
            .enumerate()
            .all(|(at, octet)| if at % 3 == 2 { b"-:".contains(octet) } else { octet.is_ascii_hexdigit() })
    };
    match called_station.split_at_checked(17) {
        Some((mac, [b':', ssid @ ..])) if is_mac(mac) => ssid,
        _ => called_station.splitn(2, |octet| *octet == b':').last().unwrap_or_default(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(default: &str, rules: &str, nas_id: &str, ssid: &str, time: &str) -> Result<Grant, Refusal> {
        let policy = Record::default().with("default", default).with("rules", rules);
        let place = Place { nas_id: nas_id.as_bytes(), ssid: ssid.as_bytes() };
        decide(Some(&policy), &place, || minute_of(time).unwrap())
    }

    #[test]
    fn the_first_rule_that_matches_decides() {
        let rules = r#"[{"ssid": "CORP", "action": "allow", "time_min": "09:00", "time_max": "18:00"},
            {"nas_id": "AP-01", "allowed_ssids": ["CORP", "GUEST"], "vlan_id": "100", "session_timeout": 3600},
            {"ssid": "Café", "action": "allow", "time_min": "22:00", "time_max": "06:00", "note": 1},
            {"ssid": "*", "action": "deny", "time_min": "", "time_max": ""}]"#;
        let plain = || Ok(Grant::default());
        let vlan = Ok(Grant { vlan: Some("100".into()), session_timeout: Some(3600) });
        for (nas_id, ssid, time, expected) in [
            ("any", "corp", "09:00", plain()),
            ("any", "CORP", "18:00", plain()),
            ("AP-01", "CORP", "18:01", Err(Refusal::Denied)),
            ("AP-01", "guest", "03:00", vlan),
            ("ap-01", "GUEST", "12:00", Err(Refusal::Denied)),
            ("any", "CAFÉ", "23:30", plain()),
            ("any", "Café", "06:00", plain()),
            ("any", "Café", "06:01", Err(Refusal::Denied)),
            ("any", "", "12:00", Err(Refusal::Denied)),
        ] {
            assert_eq!(verdict("allow", rules, nas_id, ssid, time), expected, "{nas_id} {ssid} {time}");
        }
    }

    #[test]
    fn without_a_match_only_allow_allows() {
        for rules in ["", "null", "[]", r#"[{"allowed_ssids": ["other"]}]"#] {
            assert_eq!(verdict("allow", rules, "", "CORP", "12:00"), Ok(Grant::default()));
            assert_eq!(verdict("", rules, "", "CORP", "12:00"), Err(Refusal::Denied));
        }
    }

    #[test]
    fn a_broken_rule_refuses_even_after_one_that_matches() {
        for rule in ["1", "{}", r#"{"ssid": "A"}"#, r#"{"allowed_ssids": ["A"], "time_min": "24:00"}"#] {
            let rules = format!(r#"[{{"allowed_ssids": ["*"]}}, {rule}]"#);
            assert!(
                matches!(verdict("allow", &rules, "", "A", "12:00"), Err(Refusal::Unreadable(_))),
                "{rule}"
            );
        }
    }

    #[test]
    fn the_ssid_follows_the_address() {
        for station in ["02-00-00-00-00-02:A:B", "02:00:00:00:00:02:A:B", "ap1:A:B"] {
            assert_eq!(ssid_of(station.as_bytes()), b"A:B");
        }
        assert_eq!(ssid_of(b"CORP"), b"CORP");
    }
}
