//! The service's events: each is one JSON line on standard output, and one count in the metrics.

mod json;

use std::borrow::Cow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

pub use json::Log;
use metrics::Counter;

use crate::id::Id;
use crate::store::StoreError;

static MASKED: AtomicBool = AtomicBool::new(true);

/// A part of the service that can run alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// EAP over RADIUS.
    AuthServer,
    /// RADIUS accounting.
    AcctServer,
    /// Routes vector requests by PLMN.
    VectorGateway,
    /// Makes vectors, and keys for the gateway.
    VectorApi,
}

impl Role {
    /// Every role.
    pub const ALL: [Self; 4] = [Self::AuthServer, Self::AcctServer, Self::VectorGateway, Self::VectorApi];

    /// Its name in logs, in metrics and on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::AuthServer => "auth-server",
            Self::AcctServer => "acct-server",
            Self::VectorGateway => "vector-gateway",
            Self::VectorApi => "vector-api",
        }
    }
}

/// One request as one role handles it.
#[derive(Clone)]
pub(crate) struct Trace {
    pub(crate) role: Role,
    pub(crate) id: Arc<str>,
    started: Instant,
}

impl Trace {
    pub(crate) fn new(role: Role, id: &str) -> Self {
        Self { role, id: id.into(), started: Instant::now() }
    }

    pub(crate) fn of(role: Role, id: Id) -> Self {
        Self::new(role, id.text().as_str())
    }

    /// The same request, from the moment that it reaches another role.
    pub(crate) fn passed_to(&self, role: Role) -> Self {
        Self { role, id: self.id.clone(), started: Instant::now() }
    }

    pub(crate) fn latency_ms(&self) -> u64 {
        self.started.elapsed().as_millis() as u64
    }

    /// Records how long the role took.
    pub(crate) fn finish(&self) {
        static DURATIONS: PerRole<metrics::Histogram> = PerRole::new();
        let register = |role| metrics::histogram!("s1n2_auth_request_duration_seconds", "role" => role);
        DURATIONS.get(self.role, register).record(self.started.elapsed());
    }

    pub(crate) fn store_failed(&self, error: &StoreError) {
        match error {
            StoreError::Denied(_) => {
                event!(ERROR, self, "VALKEY_AUTH_ERR", "the store refused our password", error = %error);
            }
            StoreError::Unreachable { retries, .. } => {
                event!(ERROR, self, "VALKEY_CONN_ERR", "the store failed", error = %error, retry_count = retries);
            }
            StoreError::Conflict | StoreError::Damaged(_) => {
                event!(ERROR, self, "SYS_ERR", "a stored record is unusable", error = %error);
            }
        }
    }
}

/// A metric's handle for each role, looked up once because a look-up hashes its labels.
pub(crate) struct PerRole<T>([OnceLock<T>; Role::ALL.len()]);

impl<T> PerRole<T> {
    pub(crate) const fn new() -> Self {
        Self([const { OnceLock::new() }; Role::ALL.len()])
    }

    fn get(&self, role: Role, register: impl FnOnce(&'static str) -> T) -> &T {
        self.0[role as usize].get_or_init(|| register(role.name()))
    }
}

impl PerRole<Counter> {
    pub(crate) fn count(&self, role: Role, event: &'static str) {
        self.get(role, |role| metrics::counter!("s1n2_auth_events_total", "role" => role, "event" => event))
            .increment(1);
    }
}

/// `event!(LEVEL, trace, "EVENT_ID", "message", field = value, ...)`. It is counted at any level.
macro_rules! event {
    ($level:ident, $trace:expr, $id:literal, $message:literal $(, $($field:tt)+)?) => {{
        static COUNTERS: $crate::log::PerRole<metrics::Counter> = $crate::log::PerRole::new();
        let trace: &$crate::log::Trace = $trace;
        COUNTERS.count(trace.role, $id);
        tracing::event!(
            tracing::Level::$level,
            app = trace.role.name(), event_id = $id, trace_id = &*trace.id, $($($field)+,)? $message
        );
    }};
}
pub(crate) use event;

/// A peer's text for the log, with whatever may be an IMSI masked.
pub(crate) fn masked(text: &[u8]) -> String {
    let mut text = text[..text.len().min(253)].to_vec();
    if MASKED.load(Ordering::Relaxed) {
        for digits in text.split_mut(|octet| !octet.is_ascii_digit()).filter(|digits| digits.len() >= 10) {
            // What comes before the last 15 digits is the prefix that picks the method.
            let (first, last) = (digits.len().saturating_sub(15).min(1) + 6, digits.len() - 1);
            digits[first..last].fill(b'*');
        }
    }
    String::from_utf8(text).unwrap_or_else(|error| Cow::into_owned(String::from_utf8_lossy(error.as_bytes())))
}

#[cfg(test)]
mod tests {
    use super::masked;

    #[test]
    fn an_imsi_is_masked_inside_an_identity() {
        assert_eq!(masked(b"440101234567890"), "440101********0");
        assert_eq!(masked(b"0440101234567890@wlan.mnc010.org"), "0440101********0@wlan.mnc010.org");
        assert_eq!(masked(b"alice2@example.net"), "alice2@example.net");
    }
}
