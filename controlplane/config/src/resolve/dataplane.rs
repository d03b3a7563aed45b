//! The pipelines, and which of them runs what.

use taktgate_plan::plan::{self, Backend, Wait};

use crate::error::{Mistake, Report};
use crate::model::{Core, Located, Model, Setting};

pub(super) fn resolve(model: &Model, report: &mut Report) -> plan::Dataplane {
    let default = plan::Dataplane::default();
    let Some(entry) = &model.dataplane else {
        return default;
    };
    let cores = entry.cores.items();
    if let (Some(origin), []) = (entry.cores.origin(), cores) {
        let help = "name a core, or leave `cores` out for one pipeline on the last core";
        report.add(Mistake::new("the list of cores is empty", help).at(origin));
    }
    for (index, core) in cores.iter().enumerate() {
        if cores[..index].contains(core) {
            let cause = format!("core {} is listed twice", core.value.0);
            report.add(Mistake::new(cause, "a core runs one pipeline").at(core.origin));
        }
    }
    if let (Some(origin), Some(Wait::Spin)) = (entry.spin_margin.origin(), entry.wait.get()) {
        let cause = "`spin_margin` has no effect on a pipeline that never sleeps";
        report.add(Mistake::new(cause, "remove it, or set `wait = \"sleep\"`").at(origin));
    }
    plan::Dataplane {
        cores: cores.iter().map(|core| core.value.0).collect(),
        io: entry.io.get().unwrap_or(default.io),
        wait: entry.wait.get().unwrap_or(default.wait),
        clock: entry.clock.get().unwrap_or(default.clock),
        realtime_priority: entry.realtime_priority.number(),
        spin_margin: entry.spin_margin.duration().unwrap_or(default.spin_margin),
        histograms: entry.histograms.get().unwrap_or(default.histograms),
    }
}

pub(super) fn interfaces(model: &Model, default: Option<Backend>) -> Vec<plan::Interface> {
    let interfaces = model.interface.iter().map(|(name, entry)| plan::Interface {
        name: name.clone(),
        io: entry.io.get().unwrap_or(default),
    });
    interfaces.collect()
}

/// Deals work out to the pipelines.
pub(super) struct Pipelines<'m> {
    cores: &'m [Located<Core>],
    /// Whether `cores` is all that the user meant to give.
    certain: bool,
    dealt: usize,
}

impl<'m> Pipelines<'m> {
    pub(super) fn new(model: &'m Model) -> Self {
        let entry = model.dataplane.as_ref();
        Self {
            cores: entry.map_or(&[], |entry| entry.cores.items()),
            certain: entry.is_none_or(|entry| !entry.incomplete),
            dealt: 0,
        }
    }

    /// The pipeline on `core`, or with none given the next in turn.
    pub(super) fn assign(&mut self, core: &Setting<Core>, report: &mut Report) -> Option<usize> {
        let Some(core) = core.located() else {
            self.dealt += 1;
            return Some((self.dealt - 1) % self.cores.len().max(1));
        };
        let found = self.cores.iter().position(|known| known == core);
        if found.is_none() && self.certain {
            let number = core.value.0;
            let known: Vec<_> = self.cores.iter().map(|core| core.value.0).collect();
            let help = match known[..] {
                [] => format!("add `cores = [{number}]` to [dataplane]"),
                _ => format!("`dataplane.cores` is {known:?}"),
            };
            let cause = format!("no pipeline runs on core {number}");
            report.add(Mistake::new(cause, help).at(core.origin));
        }
        found
    }
}
