//! Writes events as JSON lines, many to a system call.

use std::fmt;
use std::io::Write;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use serde::Serialize;
use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::{Event, Metadata, Subscriber, span};

use crate::lock;

/// How long a line waits for others to share its write.
const GATHER: Duration = Duration::from_millis(20);
/// Past this backlog lines are dropped and counted, so a stalled reader cannot stall the service.
const BACKLOG: usize = 16 << 20;

/// The process's log. Dropping it writes what is still waiting.
pub struct Log(Arc<Lines>);

#[derive(Default)]
struct Lines {
    waiting: Mutex<Vec<u8>>,
    first: Condvar,
}

impl Log {
    /// Sends every `tracing` event to standard output.
    ///
    /// An event's `app` is its field of that name, else a target that is no module path, else `app`.
    pub fn install(app: &'static str, level: LevelFilter, mask_imsi: bool) -> anyhow::Result<Self> {
        super::MASKED.store(mask_imsi, Ordering::Relaxed);
        s1n2_keys::Imsi::mask_in_logs(mask_imsi);
        let lines = Arc::new(Lines::default());
        tracing::subscriber::set_global_default(Json { app, level, lines: lines.clone() })?;
        let writer = lines.clone();
        std::thread::Builder::new().name("log".into()).spawn(move || {
            loop {
                drop(writer.first.wait_while(lock(&writer.waiting), |waiting| waiting.is_empty()));
                std::thread::sleep(GATHER);
                writer.flush();
            }
        })?;
        Ok(Self(lines))
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        self.0.flush();
    }
}

impl Lines {
    fn push(&self, line: &[u8]) {
        let mut waiting = lock(&self.waiting);
        if waiting.len() > BACKLOG {
            return metrics::counter!("s1n2_auth_log_lines_dropped_total").increment(1);
        }
        if waiting.is_empty() {
            self.first.notify_one();
        }
        waiting.extend_from_slice(line);
    }

    fn flush(&self) {
        let mut stdout = std::io::stdout().lock();
        let lines = std::mem::take(&mut *lock(&self.waiting));
        // Nobody is left to tell when the log itself cannot be written.
        let _ = stdout.write_all(&lines);
    }
}

struct Json {
    app: &'static str,
    level: LevelFilter,
    lines: Arc<Lines>,
}

impl Json {
    fn line(&self, event: &Event<'_>) -> Vec<u8> {
        let metadata = event.metadata();
        let mut line = Line(Vec::with_capacity(384));
        let _ = write!(line.0, r#"{{"time":"{:.6}""#, jiff::Timestamp::now());
        line.member("level", metadata.level().as_str());
        if metadata.fields().field("app").is_none() {
            let target = metadata.target();
            line.member("app", if target.contains('-') { target } else { self.app });
        }
        event.record(&mut line);
        line.0.extend_from_slice(b"}\n");
        line.0
    }
}

impl Subscriber for Json {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        // The libraries' own events have no identifier, and may show what is on the wire.
        metadata.fields().field("event_id").is_some() && *metadata.level() <= self.level
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(self.level)
    }

    fn event(&self, event: &Event<'_>) {
        self.lines.push(&self.line(event));
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}

    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}

    fn enter(&self, _: &span::Id) {}

    fn exit(&self, _: &span::Id) {}
}

struct Line(Vec<u8>);

impl Line {
    fn member(&mut self, name: &str, value: impl Serialize) {
        let name = if name == "message" { "msg" } else { name };
        for part in [",\"", name, "\":"] {
            self.0.extend_from_slice(part.as_bytes());
        }
        let _ = value.serialize(&mut serde_json::Serializer::with_formatter(&mut self.0, NoControls));
    }
}

impl Visit for Line {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.member(field.name(), format_args!("{value:?}"));
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.member(field.name(), value);
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.member(field.name(), value);
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.member(field.name(), value);
    }
}

/// Also escapes the control characters above ASCII, which JSON permits and a terminal obeys.
struct NoControls;

impl serde_json::ser::Formatter for NoControls {
    fn write_string_fragment<W: ?Sized + Write>(&mut self, out: &mut W, text: &str) -> std::io::Result<()> {
        if text.is_ascii() {
            return out.write_all(text.as_bytes());
        }
        text.chars().try_for_each(|character| match character.is_control() {
            true => write!(out, "\\u{:04x}", u32::from(character)),
            false => write!(out, "{character}"),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peers_text_stays_one_string() {
        let lines = Arc::new(Lines::default());
        let json = Json { app: "s1n2-auth", level: LevelFilter::INFO, lines: lines.clone() };
        let text = "a\"}\n\u{1b}[2J\u{9b}東";
        tracing::subscriber::with_default(json, || {
            tracing::warn!(target: "oap-server", event_id = "E", name = %text, count = 3, on = true, "hello");
        });
        let line = String::from_utf8(lock(&lines.waiting).clone()).unwrap();
        assert!(!line.trim_end().contains(char::is_control), "{line}");
        let mut event: serde_json::Value = serde_json::from_str(&line).unwrap();
        assert!(event["time"].take().as_str().unwrap().parse::<jiff::Timestamp>().is_ok());
        let expected = serde_json::json!({
            "time": null, "level": "WARN", "app": "oap-server", "msg": "hello", "event_id": "E",
            "name": text, "count": 3, "on": "true",
        });
        assert_eq!(event, expected);
    }
}
