//! A process's memory and processor time, from Linux's `/proc`. Elsewhere they are not measured.

use std::fs;

/// The unit of the times in `/proc/…/stat`, on every Linux.
const TICKS_A_SECOND: f64 = 100.0;

#[derive(Clone, Copy)]
pub struct Process(pub u32);

impl Process {
    /// The peak of its resident set.
    pub fn peak_megabytes(self) -> Option<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.0)).ok()?;
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
        Some(peak.trim().strip_suffix(" kB")?.parse::<f64>().ok()? * 1024.0 / 1e6)
    }

    /// With that of its children, running or ended.
    pub fn cpu_seconds(self) -> Option<f64> {
        let everyone = fs::read_dir("/proc").ok()?.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
        let children = everyone.filter_map(parent_and_ticks).filter(|(parent, _)| *parent == self.0);
        Some((children.map(|(_, ticks)| ticks).sum::<f64>() + parent_and_ticks(self.0)?.1) / TICKS_A_SECOND)
    }
}

fn parent_and_ticks(pid: u32) -> Option<(u32, f64)> {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    let fields: Vec<_> = stat.rsplit_once(") ")?.1.split(' ').collect();
    let ticks = fields.get(11..15)?.iter().map(|field| field.parse::<f64>().ok()).sum::<Option<f64>>()?;
    Some((fields.get(1)?.parse().ok()?, ticks))
}
