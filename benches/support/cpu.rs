//! The CPU time of a process and its descendants, from Linux's `/proc`.

use std::fs;
use std::ops::Sub;
use std::time::Duration;

use nix::unistd::{SysconfVar, sysconf};

use super::Result;

#[derive(Debug, Clone, Copy, Default)]
pub struct CpuTime {
    pub user: Duration,
    pub system: Duration,
}

/// The fields of `/proc/<pid>/stat` that matter here. Times are in ticks, for all threads.
struct Stat {
    pid: u32,
    parent: u32,
    user: u32,
    system: u32,
}

impl CpuTime {
    pub fn of_tree(root: u32) -> Result<Self> {
        let per_second = sysconf(SysconfVar::CLK_TCK)?.ok_or("the clock tick is unknown")?;
        let tick = Duration::from_secs(1) / u32::try_from(per_second)?;
        let all: Vec<_> = fs::read_dir("/proc")?
            .filter_map(|entry| Stat::of(entry.ok()?.file_name().to_str()?.parse().ok()?))
            .collect();
        let mut time = Self::default();
        let mut pending: Vec<_> = all.iter().filter(|stat| stat.pid == root).collect();
        while let Some(process) = pending.pop() {
            time.user += tick * process.user;
            time.system += tick * process.system;
            pending.extend(all.iter().filter(|stat| stat.parent == process.pid));
        }
        Ok(time)
    }

    pub fn total(self) -> Duration {
        self.user + self.system
    }
}

impl Sub for CpuTime {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        Self { user: self.user - earlier.user, system: self.system - earlier.system }
    }
}

impl Stat {
    fn of(pid: u32) -> Option<Self> {
        let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
        // The second field is a name in parentheses, which may have spaces.
        let rest: Vec<_> = stat.rsplit_once(") ")?.1.split(' ').collect();
        let field = |number: usize| rest.get(number - 3)?.parse().ok();
        Some(Self { pid, parent: field(4)?, user: field(14)?, system: field(15)? })
    }
}
