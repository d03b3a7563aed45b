//! The gateway's OPC UA server, between a DDS writer of many instances and a client.

use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use taktgate_control_plan::status::State;
use taktgate_daemon::Gateway;

use super::cases::{Case, Measure};
use super::dialogue::Dialogue;
use super::stage::{PLANT, Stage};
use super::{Rig, host};
use crate::ledger::Tally;
use crate::report::{Figure, Round};

/// Samples a second, in [`Measure::Intake`].
const RATE: u32 = 50_000;
const PATIENCE: Duration = Duration::from_secs(60);
const TYPE: &str =
    "@final struct Stamped { @key unsigned long id; long long time; double values[8]; };";

/// One round on a gateway of its own, so that each starts with no instance.
pub(super) fn round(rig: &Rig, case: Case, instances: u32) -> Result<Round> {
    let (stage, url) = (
        Stage::new(1)?,
        format!("opc.tcp://{}:4840", PLANT.forwarder),
    );
    let types = tempfile::Builder::new().suffix(".idl").tempfile()?;
    std::fs::write(&types, TYPE)?;
    let text = configuration(types.path(), &stage.forwarder.plant, &url, instances);
    host::pin(None, rig.cores.forwarder)?;
    let gateway = Gateway::start(&rig.executable, &text, Some(&stage.forwarder.namespace))?;
    host::pin(None, rig.cores.load)?;
    wait("the server", || Ok(counts(&gateway)?.is_some()))?;
    let arguments = [&stage.load.plant, &url, &instances.to_string()];
    let bridge = rig.peer.as_deref().context("there is no peer")?;
    let mut peer = Dialogue::start(&bridge.with_file_name("instances"), &arguments, &stage.load)?;
    wait("the match", || {
        Ok(counts(&gateway)?.is_some_and(|it| it.0 > 0))
    })?;
    let pid =
        (gateway.status()?.processes.controlplane.pid).context("the control plane is down")?;

    let (before, mut round) = (host::resident_mib(pid)?, Round::begin());
    peer.say("fill")?;
    let [fill, browse, found] = peer.numbers()?;
    let mut tally = Tally {
        sent: instances.into(),
        wrong: found.abs_diff(instances.into()),
        ..Tally::default()
    };
    if case.measure == Measure::Instances {
        let each = |total: f64| total / f64::from(instances);
        let grown = (host::resident_mib(pid)? - before) * f64::from(1 << 20);
        round.set(Figure::FillEachNs, each(fill as f64));
        round.set(Figure::BrowseEachNs, each(browse as f64));
        round.set(Figure::BytesEach, each(grown));
    } else {
        let threads = host::threads_of(pid)?;
        let (ran, start) = (host::run_time(&threads)?, Instant::now());
        peer.say(format_args!(
            "stream {RATE} {}",
            rig.options.duration.as_millis()
        ))?;
        let [sent, elapsed, stale, p50, p99, max] = peer.numbers()?;
        let ran = host::run_time(&threads)?.saturating_sub(ran) as f64;
        (tally.sent, tally.wrong) = (tally.sent + sent, tally.wrong + stale);
        round.set(Figure::SamplesPerS, sent as f64 / elapsed as f64 * 1e9);
        round.set(
            Figure::ControlBusy,
            ran / 1e9 / start.elapsed().as_secs_f64(),
        );
        for (figure, age) in [
            (Figure::P50Ns, p50),
            (Figure::P99Ns, p99),
            (Figure::MaxNs, max),
        ] {
            round.set(figure, age as f64);
        }
    }
    // What is still missing after this is lost.
    let received = || Ok::<_, anyhow::Error>(counts(&gateway)?.unwrap_or_default().1);
    _ = wait("the last sample", || Ok(received()? >= tally.sent));
    tally.lost = tally.sent.saturating_sub(received()?);
    round.set(Figure::ControlResidentMib, host::resident_mib(pid)?);
    round.end(tally);
    Ok(round)
}

fn wait(what: &str, mut holds: impl FnMut() -> Result<bool>) -> Result<()> {
    let deadline = Instant::now() + PATIENCE;
    while !holds()? {
        ensure!(Instant::now() < deadline, "{what} did not come");
        sleep(Duration::from_millis(20));
    }
    Ok(())
}

/// The writers that the topic has matched and the samples that it has taken, once the server is up.
fn counts(gateway: &Gateway) -> Result<Option<(usize, u64)>> {
    let servers = gateway.status()?.control.opcua_servers;
    let up = servers.values().find(|it| it.state == State::Operational);
    let topic = up.and_then(|server| server.topics.get("plant")?.get("served"));
    Ok(topic.and_then(|topic| Some((topic.reader.as_ref()?.matched, topic.received))))
}

fn configuration(types: &Path, interface: &str, url: &str, instances: u32) -> String {
    let types = serde_json::Value::from(types.to_string_lossy());
    format!(
        "types = [{types}]\n[dds.plant]\ninterface = '{interface}'\n\
         [opcua_server.main]\nendpoint = '{url}'\nallow_unsecured = true\n\
         anonymous_roles = ['observer']\n\
         [opcua_server.main.dds.plant.topic.served]\ntype = 'Stamped'\n\
         max_instances = {instances}\nread_access = {{ enabled = true, reliability = 'reliable' }}\n"
    )
}
