//! What a process uses, from Linux's `/proc`.

use std::fs;
use std::time::Duration;

use super::Result;

/// How long all its threads and those of its descendants have run. Ticks would be too coarse.
pub fn cpu_time(pid: u32) -> Result<Duration> {
    let mut total = Duration::ZERO;
    for thread in fs::read_dir(format!("/proc/{pid}/task"))? {
        let thread = thread?.path();
        // An idle thread of a pool may have just ended.
        let Ok(stat) = fs::read_to_string(thread.join("schedstat")) else { continue };
        total += Duration::from_nanos(stat.split(' ').next().unwrap_or_default().parse()?);
        for child in fs::read_to_string(thread.join("children"))?.split_whitespace() {
            total += cpu_time(child.parse()?)?;
        }
    }
    Ok(total)
}

/// In bytes.
pub fn resident_memory(pid: u32) -> Result<f64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status"))?;
    let value = status.split_once("VmRSS:").and_then(|(_, rest)| rest.split_whitespace().next());
    Ok(value.ok_or("the process has no memory")?.parse::<f64>()? * 1024.0)
}

pub fn descriptors(pid: u32) -> Result<usize> {
    Ok(fs::read_dir(format!("/proc/{pid}/fd"))?.count())
}
