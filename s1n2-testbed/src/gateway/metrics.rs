//! Reads what the gateway tells Prometheus.

/// One scrape.
pub struct Metrics(pub(super) String);

impl Metrics {
    /// The sum of the series of this name that have `label`, such as `path="xdp"`; of all, if it is empty.
    pub fn sum(&self, name: &str, label: &str) -> u64 {
        self.series(name).filter(|(labels, _)| labels.contains(label)).map(|(_, value)| value).sum()
    }

    /// The value of `label` in the first series of this name that is not zero.
    pub fn label(&self, name: &str, label: &str) -> Option<&str> {
        let (labels, _) = self.series(name).find(|&(_, value)| value != 0)?;
        labels.split_once(&format!("{label}=\""))?.1.split('"').next()
    }

    fn series(&self, name: &str) -> impl Iterator<Item = (&str, u64)> {
        self.0.lines().filter_map(move |line| {
            let (labels, value) = line.strip_prefix(name)?.rsplit_once(' ')?;
            (labels.is_empty() || labels.starts_with('{'))
                .then_some((labels, value.parse::<f64>().ok()? as u64))
        })
    }
}
