//! Metrics, status and tracing of a running gateway.

mod recorder;
mod text;

pub use recorder::Recorder;
pub use text::printable;

/// Who may see the status page, which shows whole IMSIs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Audience {
    /// Nobody.
    Off,
    /// Browsers on this host.
    #[default]
    Loopback,
    /// Whoever can reach the address.
    Anyone,
}
