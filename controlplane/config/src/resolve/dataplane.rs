//! How the pipelines run, and with which back ends.

use taktgate_plan::plan::{self, Backend, Wait};

use crate::error::{Mistake, Report};
use crate::model::Model;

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
