//! Starts the subject of a case.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use taktgate_daemon::{Gateway, Report};
use taktgate_lab::Process;

use super::Rig;
use super::cases::{CYCLE, Case, LOW_READERS, LOW_TOPIC, Measure, Subject, topic};
use super::host::Cores;
use super::stage::{CELL, DATA_PORT, Side, UADP_PORT};
use super::{broker, items};
use crate::message::{self, TYPE_NAME};

/// Dropping it ends its processes.
pub(crate) enum Forwarder {
    Gateway(Gateway),
    Other(Process),
}

impl Forwarder {
    /// Returns once it is ready. Its threads inherit the core of the caller.
    pub(crate) fn start(rig: &Rig, case: Case, side: &Side) -> Result<Self> {
        let mut command;
        let cycle = case.cycle().unwrap_or(CYCLE);
        if case.subject == Subject::PeerPublisher {
            let bridge = rig.peer.as_deref().unwrap_or(Path::new(""));
            command = Command::new(bridge.with_file_name("publisher"));
            command.arg(format!("opc.udp://{}:{DATA_PORT}", CELL.load));
            command.arg((cycle.as_secs_f64() * 1e3).to_string());
        } else if case.subject.is_peer() {
            command = Command::new(rig.peer.as_deref().unwrap_or(Path::new("")));
            let batch = match case.subject {
                Subject::PeerUnbatched => "0",
                _ if case.fragments() => "65000",
                _ => "1472",
            };
            command.args([&side.plant, &UADP_PORT.to_string(), &topic(0), batch]);
            command.args(case.subject.is_secured().then_some("--secured"));
        } else if matches!(
            case.subject,
            Subject::Floor | Subject::Relay | Subject::Nanosleep | Subject::SleepAndSpin
        ) {
            command = Command::new(&rig.executable);
            command.args([
                "bench",
                "baseline",
                &case.subject.to_string(),
                &side.cell,
                &side.plant,
                &format!("--cycle={}", cycle.as_nanos()),
            ]);
        } else {
            let mut key_file = tempfile::NamedTempFile::new()?;
            message::KEY
                .iter()
                .try_for_each(|byte| write!(key_file, "{byte:02x}"))?;
            let mut types = tempfile::Builder::new().suffix(".idl").tempfile()?;
            types.write_all(message::mutable_idl().as_bytes())?;
            let configuration =
                configuration(case, side, rig.cores, [key_file.path(), types.path()]);
            let gateway = Gateway::start(&rig.executable, &configuration, Some(&side.namespace))?;
            return Ok(Self::Gateway(gateway));
        }
        command.args(case.spins().then_some("--spin"));
        let mut process =
            (side.namespace).spawn(command.stdin(Stdio::null()).stdout(Stdio::piped()))?;
        let line = (process.stdout.as_mut()).and_then(|pipe| BufReader::new(pipe).lines().next());
        ensure!(
            line.transpose()?.as_deref() == Some("ready"),
            "the {} did not start",
            case.subject
        );
        Ok(Self::Other(process))
    }

    /// The process that touches the frames.
    pub(crate) fn pid(&self) -> Result<u32> {
        match self {
            Self::Gateway(_) => self
                .status()?
                .processes
                .dataplane
                .pid
                .context("the data plane is down"),
            Self::Other(process) => Ok(process.id()),
        }
    }

    pub(crate) fn status(&self) -> Result<Report> {
        let Self::Gateway(gateway) = self else {
            anyhow::bail!("only the gateway has a status");
        };
        let report = gateway.status()?;
        ensure!(
            report.error.is_none(),
            "{}",
            report.error.unwrap_or_default()
        );
        Ok(report)
    }

    pub(crate) fn log(&self) -> String {
        match self {
            Self::Gateway(gateway) => gateway.log(),
            Self::Other(_) => String::new(),
        }
    }
}

/// Whatever is not set here has its default. The PublishingOffset is 0.
fn configuration(
    case: Case,
    Side { cell, plant, .. }: &Side,
    cores: Cores,
    [key_file, types]: [&Path; 2],
) -> String {
    let cores = &[cores.forwarder, cores.load][..case.lanes().into()];
    let wait = if case.spins() { "spin" } else { "sleep" };
    let (io, histograms) = (case.backend(), case.subject != Subject::NoHistograms);
    let mut text = format!(
        "[dataplane]\ncores = {cores:?}\nio = '{io}'\nwait = '{wait}'\nhistograms = {histograms}\n"
    );
    let mut typed = String::new();
    if case.subject == Subject::Mutable {
        text = format!(
            "types = [{}]\n{text}",
            serde_json::Value::from(types.to_string_lossy())
        );
        typed = format!(", type = '{TYPE_NAME}'");
    }
    if case.measure == Measure::DdsRate {
        // The cycle is only the feedback here. Keeping it sharp would starve the NAPI thread.
        text += "realtime_priority = 0\nspin_margin = '0us'\n";
    }
    text += &format!("[dds.plant]\ninterface = '{plant}'\n{}", message::dataset());
    for (lane, core) in (0..).zip(cores) {
        let port = UADP_PORT + lane;
        text += &format!(
            "[connection.cell{lane}]\naddress = 'opc.udp://localhost:{port}'\ninterface = '{cell}'\n"
        );
        text += &match case.cycle() {
            Some(_) => "publisher_id = 1\n".into(),
            None => format!("core = {core}\n"),
        };
    }
    if let Some(cycle) = case.cycle() {
        let (load, cycle, topic) = (CELL.load, cycle.as_micros(), topic(0));
        let mut label = "";
        if case.subject == Subject::Flooded {
            text += &low_priority_routes();
            label = "priority_label = 'high'\n";
        }
        return format!(
            "{text}[writer_group.cycle]\nconnection = 'cell0'\nwriter_group_id = 1\n\
             address = 'opc.udp://{load}:{DATA_PORT}'\npublishing_interval = '{cycle}us'\n\
             layout = 'periodic-fixed'\n{label}\
             [writer.sample]\nwriter_group = 'cycle'\ndataset_writer_id = 1\n\
             dataset = '{TYPE_NAME}'\nfrom = {{ dds = 'plant', topic = '{topic}'{typed} }}\n"
        );
    }
    if let Some(items) = case.subject.items() {
        text += &items::configuration(items, plant);
    }
    if let Some(guarantee) = case.subject.telemetry().and_then(|it| it.guarantee) {
        text += &broker::configuration(guarantee, plant);
    }
    let mut security = "";
    if case.subject.is_secured() {
        let key_file = serde_json::Value::from(key_file.to_string_lossy());
        text += &format!(
            "[security_group.cell]\npolicy = 'aes256-ctr'\ntoken_id = 1\nkey_file = {key_file}\n"
        );
        security = "security_group = 'cell'\n";
    }
    for route in 0..case.routes() {
        let (lane, group, topic) = (route % case.lanes(), route + 1, topic(route));
        text += &format!(
            "[reader.r{route}]\nconnection = 'cell{lane}'\npublisher_id = 1\n\
             writer_group_id = {group}\ndataset = '{TYPE_NAME}'\n{security}\
             to = {{ dds = 'plant', topic = '{topic}'{typed} }}\n"
        );
    }
    text
}

/// The labels have no PCP, so that frames stay untagged as the sink expects.
fn low_priority_routes() -> String {
    let reader = |index| {
        format!(
            "[reader.low{index}]\nconnection = 'cell0'\ndataset = '{TYPE_NAME}'\n\
             priority_label = 'low'\nto = {{ dds = 'plant', topic = '{LOW_TOPIC}' }}\n"
        )
    };
    let readers: String = (0..LOW_READERS).map(reader).collect();
    format!("[priority.high]\ndscp = 46\n[priority.low]\ndscp = 8\n{readers}")
}
