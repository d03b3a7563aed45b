//! `taktgate demo`: a simulated cell and a DDS application around the real gateway.
//!
//! The cell speaks UADP on plain sockets, and the application speaks DDS through rustdds. Each sends
//! a value every millisecond, and every value that arrives is compared with the one that was sent.
//! The times include both ends' own software, so this is no benchmark. Nothing is sent outside
//! loopback or the demo's own namespaces.
//!
//! Start from [`run`].

#![forbid(unsafe_code)]

mod application;
mod cell;
mod ledger;
mod machine;
mod network;
mod screen;
mod verdict;
mod view;
mod workers;

use std::env;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM};
use taktgate_daemon::{Gateway, Report, Summary};

use crate::ledger::Ledgers;
use crate::network::Network;
use crate::screen::Screen;
use crate::view::Scene;
use crate::workers::Workers;

/// The shortest run that gives the verdict enough values.
pub const SHORTEST: Duration = Duration::from_millis(100);

/// Three of rustdds's announcement periods.
const DISCOVERY_PATIENCE: Duration = Duration::from_secs(30);
/// How long the last values may take.
const DRAIN_PATIENCE: Duration = Duration::from_secs(10);
const POLL: Duration = Duration::from_millis(10);
const STATUS_PERIOD: Duration = Duration::from_millis(500);

/// Runs the demo for `duration`, or until a signal ends it, and shows it on standard output.
///
/// It is an error unless the right values crossed in both directions. The current executable must
/// be `taktgate`.
pub fn run(duration: Duration) -> Result<()> {
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM, SIGHUP, SIGQUIT] {
        signal_hook::flag::register(signal, Arc::clone(&interrupted))?;
    }
    let mut screen = Screen::new();
    screen.print(&view::title());

    let network = Network::new()?;
    let socket = network.cell.run(|| cell::bind(&network))?;
    let configuration = network.configuration(socket.local_addr()?);
    let executable = env::current_exe().context("cannot find this program's file")?;
    let gateway = Gateway::start(&executable, &configuration, network.gateway.as_ref())?;
    screen.print(&view::setting(&network, &gateway.status()?.status));

    let ledgers = Ledgers::new()?;
    let mut workers = Workers::default();
    cell::start(socket, network.gateway_address, &ledgers, &mut workers)?;
    (network.application).run(|| application::start(&network, &ledgers, &mut workers))?;

    let mut demo = Demo {
        gateway: &gateway,
        ledgers: &ledgers,
        workers,
        screen,
        interrupted: &interrupted,
    };
    demo.await_first_values()?;
    let scene = demo.watch(duration)?;
    demo.screen.print(&view::summary(&scene));
    demo.judge(&scene)?;

    let (mut screen, workers) = (demo.screen, demo.workers);
    drop(workers);
    gateway.stop()?;
    screen.print(&view::success(&scene));
    Ok(())
}

struct Demo<'a> {
    gateway: &'a Gateway,
    ledgers: &'a Ledgers,
    workers: Workers,
    screen: Screen,
    interrupted: &'a AtomicBool,
}

impl Demo<'_> {
    /// What is sent before DDS discovery has finished goes nowhere, and must not count as lost.
    fn await_first_values(&mut self) -> Result<()> {
        let start = Instant::now();
        self.screen.redraw(&view::waiting());
        while !self.ledgers.both(|tally| tally.right > 0) {
            ensure!(!self.interrupted(), "interrupted before values crossed");
            self.workers.check()?;
            if start.elapsed() > DISCOVERY_PATIENCE || self.ledgers.any_wrong() {
                let scene = Scene::of(self.ledgers, self.report()?, start.elapsed());
                return self.judge(&scene);
            }
            sleep(POLL);
        }
        Ok(())
    }

    fn watch(&mut self, duration: Duration) -> Result<Scene> {
        let (mut report, mut reported) = (self.report()?, Instant::now());
        self.ledgers.open();
        let start = Instant::now();
        while start.elapsed() < duration && !self.interrupted() {
            self.workers.check()?;
            if reported.elapsed() >= STATUS_PERIOD {
                (report, reported) = (self.report()?, Instant::now());
            }
            let scene = Scene::of(self.ledgers, report.clone(), start.elapsed());
            self.screen.show(&scene, duration);
            sleep(screen::FRAME.min(duration.saturating_sub(start.elapsed())));
        }
        self.ledgers.close();
        let elapsed = start.elapsed();
        while !self.ledgers.both(|tally| tally.drained)
            && !self.ledgers.any_wrong()
            && start.elapsed() < elapsed + DRAIN_PATIENCE
        {
            sleep(POLL);
        }
        Ok(Scene::of(self.ledgers, self.report()?, elapsed))
    }

    /// A gateway that had to restart has failed here, even if it then went on.
    fn report(&self) -> Result<Report> {
        let report = (self.gateway.status()).with_context(|| {
            format!("lost the gateway, which logged:\n{}\n", self.gateway.log())
        })?;
        let planes = [&report.processes.dataplane, &report.processes.controlplane];
        if report.error.is_some() || planes.iter().any(|plane| plane.last_failure.is_some()) {
            bail!(explain("the gateway failed", self.gateway));
        }
        Ok(report)
    }

    fn judge(&self, scene: &Scene) -> Result<()> {
        verdict::judge(&scene.to_dds, &scene.to_cell)
            .map_err(|faults| explain(&faults, self.gateway))
    }

    fn interrupted(&self) -> bool {
        self.interrupted.load(Ordering::Relaxed)
    }
}

/// Adds the gateway's side of the story, which is about to be removed with its directory.
fn explain(fault: &str, gateway: &Gateway) -> anyhow::Error {
    let status = match gateway.status() {
        Ok(report) => Summary(&report).to_string(),
        Err(error) => error.to_string(),
    };
    anyhow::anyhow!("{fault}\n\n{status}\n{}", gateway.log())
}
