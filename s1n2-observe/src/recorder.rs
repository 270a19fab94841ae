//! The process's registry of metrics.

use std::time::Duration;

use metrics_exporter_prometheus::{BuildError, PrometheusBuilder, PrometheusHandle};

/// From a look-up in memory to the longest NAS timer.
const BUCKETS: [f64; 14] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 30.0];

/// Collects what the `metrics` macros record.
#[derive(Clone)]
pub struct Recorder(PrometheusHandle);

impl Recorder {
    /// Installs the recorder, once in a process.
    pub fn install() -> Result<Self, BuildError> {
        let handle = PrometheusBuilder::new().set_buckets(&BUCKETS)?.install_recorder()?;
        let upkeep = handle.clone();
        // A histogram keeps each sample until this runs, so it must run with no scraper too.
        std::thread::spawn(move || {
            loop {
                std::thread::sleep(Duration::from_secs(2));
                upkeep.run_upkeep();
            }
        });
        Ok(Self(handle))
    }

    /// Every metric, in Prometheus's text format.
    pub fn render(&self) -> String {
        self.0.render()
    }
}
