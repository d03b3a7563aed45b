//! The faults of the soak, and the gateway's configuration.

use std::net::UdpSocket;
use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, kill_process};
use taktgate_daemon::{Gateway, Processes};
use taktgate_lab::{End, Signal, veth};

use super::traffic::endpoints;
use crate::dds::Discovery;
use crate::message::{self, TYPE_NAME};
use crate::rig::stage::{CELL, DATA_PORT, Side, Stage, UADP_PORT};

/// The name of the reader, the writer and the group that no fault changes.
pub(super) const STEADY: &str = "steady";
pub(super) const INWARD: &str = "soak/inward";
pub(super) const OUTWARD: &str = "soak/outward";
const JUNK: u64 = 20_000;
const STRANGERS: usize = 10;
/// How long a link or an interface is away.
const ABSENCE: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fault {
    Reload,
    BadReload,
    Flood,
    Strangers,
    LinkDown,
    InterfaceRemade,
    ControlPlaneStopped,
    ControlPlaneKilled,
    DataPlaneKilled,
    DataPlaneHung,
}

pub(super) struct Target<'a> {
    pub(super) gateway: &'a Gateway,
    pub(super) stage: &'a Stage,
    pub(super) configuration: &'a str,
    /// How long the control plane is stopped.
    pub(super) pause: Duration,
}

impl Fault {
    pub(super) const ORDINARY: [Self; 6] = [
        Self::Reload,
        Self::BadReload,
        Self::Flood,
        Self::Strangers,
        Self::LinkDown,
        Self::InterfaceRemade,
    ];
    pub(super) const RESTARTS: [Self; 3] = [
        Self::DataPlaneKilled,
        Self::ControlPlaneKilled,
        Self::DataPlaneHung,
    ];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Reload => "reload",
            Self::BadReload => "reload refused",
            Self::Flood => "flood of junk",
            Self::Strangers => "DDS peers come and go",
            Self::LinkDown => "link down",
            Self::InterfaceRemade => "interface made again",
            Self::ControlPlaneStopped => "control plane stopped",
            Self::ControlPlaneKilled => "control plane killed",
            Self::DataPlaneKilled => "data plane killed",
            Self::DataPlaneHung => "data plane hung",
        }
    }

    /// Whether samples are lost where nothing can count them.
    pub(super) fn is_outage(self) -> bool {
        matches!(
            self,
            Self::LinkDown | Self::InterfaceRemade | Self::DataPlaneKilled | Self::DataPlaneHung
        )
    }

    /// Says how much junk it has sent. The calling thread is in the load's namespace.
    pub(super) fn inject(self, target: &Target<'_>, processes: &Processes) -> Result<u64> {
        let Target {
            gateway,
            stage,
            configuration,
            ..
        } = *target;
        let (control, data) = (processes.controlplane.pid, processes.dataplane.pid);
        match self {
            Self::Reload => {
                gateway.reload(&(configuration.to_owned() + &more_routes(&stage.forwarder)))?;
                gateway.reload(configuration)?;
            }
            Self::BadReload => {
                let taken = stage
                    .forwarder
                    .namespace
                    .run(|| UdpSocket::bind((CELL.forwarder, UADP_PORT + 1)))??;
                let refused =
                    gateway.reload(&(configuration.to_owned() + &more_routes(&stage.forwarder)));
                ensure!(
                    refused.is_err(),
                    "the gateway took a port that {taken:?} holds"
                );
            }
            Self::Flood => return flood(),
            Self::Strangers => {
                let join = |_| Discovery::open(&stage.load.plant, &endpoints("soak/other", false));
                let mut strangers = (0..STRANGERS).map(join).collect::<Result<Vec<_>>>()?;
                for _ in 0..10 {
                    strangers
                        .iter_mut()
                        .try_for_each(|it| it.poll().map(drop))?;
                    sleep(Duration::from_millis(20));
                }
            }
            Self::LinkDown => {
                ip_link(&stage.forwarder, ["set", "down"])?;
                sleep(ABSENCE);
                ip_link(&stage.forwarder, ["set", "up"])?;
            }
            Self::InterfaceRemade => {
                ip_link(&stage.forwarder, ["delete", "type veth"])?;
                sleep(ABSENCE);
                let (load, forwarder) = (&stage.load, &stage.forwarder);
                veth(
                    End::new(&load.namespace, &load.cell, CELL.load, 24),
                    End::new(&forwarder.namespace, &forwarder.cell, CELL.forwarder, 24),
                )?;
            }
            Self::ControlPlaneStopped => {
                signal(control, Signal::STOP)?;
                sleep(target.pause);
                signal(control, Signal::CONT)?;
            }
            Self::ControlPlaneKilled => signal(control, Signal::KILL)?,
            Self::DataPlaneKilled => signal(data, Signal::KILL)?,
            Self::DataPlaneHung => signal(data, Signal::STOP)?,
        }
        Ok(0)
    }
}

fn flood() -> Result<u64> {
    let (socket, sample) = (UdpSocket::bind((CELL.load, 0))?, message::uadp(1, 0, 0));
    let kinds = [&sample[..7], b"GET / HTTP/1.1", &message::uadp(99, 0, 0)];
    for (_, junk) in (0..JUNK).zip(kinds.iter().cycle()) {
        socket.send_to(junk, (CELL.forwarder, UADP_PORT))?;
    }
    Ok(JUNK)
}

fn signal(pid: Option<u32>, signal: Signal) -> Result<()> {
    let pid = pid.and_then(|pid| Pid::from_raw(pid.try_into().ok()?));
    Ok(kill_process(
        pid.context("the process is not running")?,
        signal,
    )?)
}

/// Changes the cell's interface.
fn ip_link(side: &Side, [verb, what]: [&str; 2]) -> Result<()> {
    let mut command = Command::new("ip");
    command
        .args(["link", verb, "dev", &side.cell])
        .args(what.split(' '));
    let status = side.namespace.run(|| command.status())?;
    ensure!(
        status
            .context("the soak needs `ip`, of iproute2")?
            .success(),
        "{command:?} failed"
    );
    Ok(())
}

pub(super) fn configuration(Side { cell, plant, .. }: &Side, io: &str) -> String {
    format!(
        "[dataplane]\nio = '{io}'\n[dds.plant]\ninterface = '{plant}'\n{}{}",
        message::dataset(),
        routes(STEADY, ["cell", cell, "plant"], 0, [INWARD, OUTWARD])
    )
}

/// Their names come first, so every index of the steady routes moves.
fn more_routes(Side { cell, plant, .. }: &Side) -> String {
    let routes = routes("added", ["added", cell, "added"], 1, ["soak/a", "soak/b"]);
    format!("[dds.added]\ninterface = '{plant}'\ndomain = 1\n{routes}")
}

fn routes(
    name: &str,
    [connection, interface, dds]: [&str; 3],
    shift: u16,
    [to, from]: [&str; 2],
) -> String {
    let (port, subscriber) = (
        UADP_PORT + shift,
        format!("{}:{}", CELL.load, DATA_PORT + shift),
    );
    format!(
        "[connection.{connection}]
         address = 'opc.udp://localhost:{port}'
         interface = '{interface}'
         publisher_id = 1
         [reader.{name}]
         connection = '{connection}'
         writer_group_id = 1
         dataset = '{TYPE_NAME}'
         to = {{ dds = '{dds}', topic = '{to}' }}
         [writer_group.{name}]
         connection = '{connection}'
         address = 'opc.udp://{subscriber}'
         writer_group_id = {}
         publishing_interval = '10ms'
         layout = 'periodic-fixed'
         [writer.{name}]
         writer_group = '{name}'
         dataset_writer_id = {}
         dataset = '{TYPE_NAME}'
         from = {{ dds = '{dds}', topic = '{from}' }}\n",
        2 + shift,
        2 + shift,
    )
}
