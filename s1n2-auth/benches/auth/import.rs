//! The cost of an import, at two sizes.

use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use anyhow::ensure;
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

use crate::{Figures, Scale, record, server};

pub(crate) fn measure(scale: &Scale, figures: &mut Figures) -> anyhow::Result<()> {
    let files = server::site("")?;
    let mut sizes = Vec::new();
    for count in [100_000, 1_000_000].map(|count| count / scale.import_divisor) {
        sizes.push((count, server::write_csv(files.path(), "subscriber", count)?, Vec::new()));
    }
    for _ in 0..scale.repeats.min(3) {
        for (count, file, costs) in &mut sizes {
            costs.push(import(file, *count)?);
        }
    }
    for (at, cost) in ["cpu_seconds", "peak_mb"].into_iter().enumerate() {
        for (count, _, costs) in &sizes {
            record(figures, &format!("import_{count}_{cost}"), costs.iter().map(|costs| costs[at]));
        }
        let growth = sizes[0].2.iter().zip(&sizes[1].2).map(|(small, large)| large[at] / small[at]);
        record(figures, &format!("import_{cost}_growth_for_10x"), growth);
    }
    Ok(())
}

/// CPU seconds, and peak memory in MB.
fn import(file: &Path, count: u64) -> anyhow::Result<[f64; 2]> {
    let cpu = || {
        getrusage(UsageWho::RUSAGE_CHILDREN)
            .map(|used| (used.user_time() + used.system_time()).num_microseconds())
    };
    let (folder, before) = (server::site("")?, cpu()?);
    let mut command = server::s1n2(folder.path())?;
    let mut child = command
        .args(["subscriber", "import"])
        .arg(file)
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()?;
    let mut peak_kib = 0.0;
    while child.try_wait()?.is_none() {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id()))?;
        let high_water = status.split_whitespace().skip_while(|word| *word != "VmHWM:").nth(1);
        peak_kib = high_water.map_or(Ok(peak_kib), str::parse)?;
        std::thread::sleep(Duration::from_millis(5));
    }
    let output = String::from_utf8(child.wait_with_output()?.stdout)?;
    ensure!(output.ends_with(&format!("added {count}\n")), "the import failed: {output}");
    Ok([(cpu()? - before) as f64 / 1e6, peak_kib * 1024.0 / 1e6])
}
