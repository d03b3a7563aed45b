//! Keeps the control plane's threads off the cores on which pipelines work.

use std::{fs, io};

use rustix::thread::{CpuSet, Pid, sched_getaffinity, sched_setaffinity};

/// A thread that starts during a pass may inherit the old cores, so there are up to so many.
const PASSES: usize = 4;

/// The cores that the process was given, which are the data plane's too.
pub(super) struct Cores(Vec<usize>);

impl Cores {
    pub(super) fn of_this_process() -> io::Result<Self> {
        let given = sched_getaffinity(None)?;
        let cores = (0..CpuSet::MAX_CPU).filter(|&core| given.is_set(core));
        Ok(Self(cores.collect()))
    }

    /// Moves every thread. `pipelines` is as in the ControlPlan.
    pub(super) fn avoid(&self, pipelines: Option<&[usize]>) -> io::Result<()> {
        let mut wanted = CpuSet::new();
        (self.spare(pipelines).into_iter()).for_each(|core| wanted.set(core));
        for _ in 0..PASSES {
            let mut moved = false;
            for task in fs::read_dir("/proc/self/task")?.flatten() {
                let id = task.file_name().to_str().and_then(|id| id.parse().ok());
                let thread = id.and_then(Pid::from_raw);
                // Either call fails for a thread that has ended since.
                moved |= sched_getaffinity(thread).is_ok_and(|cores| cores != wanted)
                    && sched_setaffinity(thread, &wanted).is_ok();
            }
            if !moved {
                break;
            }
        }
        Ok(())
    }

    /// Those with no pipeline, or all of them if that would leave none.
    fn spare(&self, pipelines: Option<&[usize]>) -> Vec<usize> {
        let mut spare = self.0.clone();
        match pipelines {
            None => {}
            Some([]) => spare.truncate(spare.len().saturating_sub(1)),
            Some(taken) => spare.retain(|core| !taken.contains(core)),
        }
        if spare.is_empty() {
            self.0.clone()
        } else {
            spare
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cores_are_shared_only_where_no_other_is_left() {
        let cores = Cores(vec![0, 2, 3]);
        assert_eq!(cores.spare(None), [0, 2, 3]);
        assert_eq!(cores.spare(Some(&[])), [0, 2]);
        assert_eq!(cores.spare(Some(&[0, 1])), [2, 3]);
        assert_eq!(cores.spare(Some(&[0, 2, 3])), [0, 2, 3]);
    }
}
