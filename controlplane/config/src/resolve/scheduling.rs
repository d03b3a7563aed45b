//! The settings that only `tsn plan` and `tsn apply` read.

use taktgate_plan::plan::{Class, LaunchTime, Queueing, Scheduling};

use super::priority::marking;
use crate::error::{Mistake, Report};
use crate::model::{Entries, Interface, Model, Priority};

pub(super) fn resolve(model: &Model, report: &mut Report) -> Scheduling {
    let interfaces = model.interface.iter();
    let interfaces = interfaces.map(|(name, entry)| (name.clone(), queueing(entry, report)));
    let processing = model.reader.iter();
    let processing = processing.filter(|(_, entry)| entry.processing_offset.origin().is_some());
    Scheduling {
        processing: processing.map(|(name, _)| name.clone()).collect(),
        interfaces: interfaces.collect(),
        classes: classes(&model.priority, report),
    }
}

fn queueing(entry: &Interface, report: &mut Report) -> Queueing {
    let mut needs = |origin: Option<_>, met: bool, setting: &str| {
        if origin.is_some() && !met {
            let cause = format!("this has no effect without `{setting}`");
            report.add(Mistake::new(cause, "add that, or remove this").at(origin));
        }
    };
    let gated = entry.gates.get() == Some(true);
    needs(entry.guard_band.origin(), gated, "gates = true");
    needs(entry.gates_open_once.origin(), gated, "gates = true");
    let has_etf = matches!(
        entry.launch_time.get(),
        Some(Some(LaunchTime::Txtime | LaunchTime::AfXdp))
    );
    needs(
        entry.etf_delta.origin(),
        has_etf,
        "launch_time = \"txtime\"",
    );
    Queueing {
        classes: classes(&entry.priority, report),
        offload: entry.offload.get().unwrap_or(false),
        gates_open_once: entry.gates_open_once.get(),
        guard_band: entry.guard_band.duration(),
        slot_margin: entry.slot_margin.duration(),
        etf_delta: entry.etf_delta.duration(),
        steering: entry.steering.get(),
        dds_destinations: entry.dds_destinations.number(),
    }
}

fn classes(table: &Entries<Priority>, report: &mut Report) -> Vec<Class> {
    let classes = table.iter().map(|(name, entry)| {
        let reserved = &entry.reserved_bandwidth;
        if reserved.origin().is_some() {
            entry.require(entry.queue.number(), "queue", "1", report);
        }
        Class {
            name: name.clone(),
            marking: marking(entry),
            reserved_bandwidth: reserved.get().map(|rate| rate.0),
        }
    });
    classes.collect()
}
