//! How the pipelines run, and with which back ends.

use taktgate_plan::plan::{self, Backend, LaunchTime, Ptp, Shaping, Wait};

use crate::error::{Mistake, Report};
use crate::model::{self, Model};

pub(super) fn resolve(model: &Model, report: &mut Report) -> plan::Dataplane {
    let default = plan::Dataplane {
        ptp: model.ptp.as_deref().map(ptp),
        ..plan::Dataplane::default()
    };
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
        ptp: default.ptp,
        realtime_priority: entry.realtime_priority.number(),
        spin_margin: entry.spin_margin.duration().unwrap_or(default.spin_margin),
        histograms: entry.histograms.get().unwrap_or(default.histograms),
        hang_timeout: (entry.hang_timeout.duration()).unwrap_or(default.hang_timeout),
    }
}

fn ptp(entry: &model::Ptp) -> Ptp {
    let default = Ptp::default();
    Ptp {
        socket: entry.socket.text().map_or(default.socket, Into::into),
        domain: entry.domain.number().unwrap_or(default.domain),
        max_offset: entry.max_offset.duration().unwrap_or(default.max_offset),
        grandmaster: entry.grandmaster.get().unwrap_or(default.grandmaster),
    }
}

pub(super) fn interfaces(
    model: &Model,
    default: Option<Backend>,
    report: &mut Report,
) -> Vec<plan::Interface> {
    let interfaces = model.interface.iter().map(|(name, entry)| {
        let io = entry.io.get().unwrap_or(default);
        plan::Interface {
            name: name.clone(),
            io,
            shaping: report.ok(shaping(entry, io)).unwrap_or_default(),
            link_speed: entry.link_speed.get().map(|rate| rate.0),
            queues: entry.queues.number(),
        }
    });
    interfaces.collect()
}

fn shaping(entry: &model::Interface, io: Option<Backend>) -> Result<Shaping, Mistake> {
    let (default, launch_time) = (Shaping::default(), entry.launch_time.get().flatten());
    match (launch_time, io, entry.launch_lead.origin()) {
        (Some(LaunchTime::AfXdp), Some(other @ (Backend::IoUring | Backend::Socket)), _) => {
            let cause = format!("this launch time needs AF_XDP, and the back end is {other}");
            let help = "use \"txtime\", or set `io = \"af_xdp\"`";
            Err(Mistake::new(cause, help).at(entry.launch_time.origin()))
        }
        (Some(LaunchTime::Software), _, Some(origin)) => {
            let cause = "`launch_lead` has no effect, as frames are sent when they are due";
            Err(Mistake::new(cause, "remove it, or change `launch_time`").at(origin))
        }
        _ => Ok(Shaping {
            launch_time,
            launch_lead: entry.launch_lead.duration().unwrap_or(default.launch_lead),
            gates: entry.gates.get().unwrap_or(default.gates),
        }),
    }
}
