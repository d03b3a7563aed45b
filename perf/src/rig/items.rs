//! An OPC UA subscription through the control plane, beside the route that is measured.

use std::fmt::Write as _;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::cases::Items;
use super::dialogue::Dialogue;
use super::forwarder::Forwarder;
use super::host;
use super::stage::{PLANT, Side};
use crate::ledger::Tally;
use crate::report::{Figure, Round};

/// As in `peer/items.c`.
const PERIOD: Duration = Duration::from_millis(100);
const PATIENCE: Duration = Duration::from_secs(60);

/// `peer/items.c`: the server, and the DDS reader that checks what comes of its items.
pub(super) struct Bridged(Dialogue);

impl Bridged {
    /// `bridge` is the rig's other peer, beside which this one lies.
    pub(super) fn start(bridge: &Path, items: Items, side: &Side) -> Result<Self> {
        let arguments = [
            &side.plant,
            &items.count.to_string(),
            &items.per_sample.to_string(),
        ];
        Dialogue::start(&bridge.with_file_name("items"), &arguments, side).map(Self)
    }

    /// Returns once a change of each item comes through.
    pub(super) fn await_items(&mut self, gateway: &Forwarder) -> Result<()> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            self.begin(PERIOD)?;
            let tally = self.finish()?;
            if tally.is_clean() {
                return Ok(());
            }
            let log = gateway.log();
            ensure!(
                Instant::now() < deadline,
                "the items do not come through ({tally})\n{log}"
            );
        }
    }

    /// Has the items change while `measure` runs, and adds their fate and their cost to its round.
    pub(super) fn beside(
        &mut self,
        control_plane: u32,
        duration: Duration,
        measure: impl FnOnce() -> Result<Round>,
    ) -> Result<Round> {
        let threads = host::threads_of(control_plane)?;
        let (ran, start) = (host::run_time(&threads)?, Instant::now());
        self.begin(duration)?;
        let mut round = measure()?;
        let changes = self.finish()?;
        let ran = host::run_time(&threads)?.saturating_sub(ran) as f64;
        let elapsed = start.elapsed().as_secs_f64();
        round.set(
            Figure::ChangesPerS,
            (changes.sent - changes.lost) as f64 / elapsed,
        );
        round.set(Figure::ControlBusy, ran / 1e9 / elapsed);
        round.set(
            Figure::ControlResidentMib,
            host::resident_mib(control_plane)?,
        );
        round.tally = [round.tally, changes].into_iter().sum();
        Ok(round)
    }

    fn begin(&mut self, duration: Duration) -> Result<()> {
        self.0.say(duration.as_nanos().div_ceil(PERIOD.as_nanos()))
    }

    fn finish(&mut self) -> Result<Tally> {
        let [sent, arrived, wrong] = self.0.numbers()?;
        Ok(Tally {
            sent,
            lost: sent.saturating_sub(arrived),
            wrong,
            ..Tally::default()
        })
    }
}

/// One input with all the items, and an output for each group of them, in a domain of their own.
pub(super) fn configuration(Items { count, per_sample }: Items, interface: &str) -> String {
    let ty = if per_sample == 1 { "Single" } else { "Wide" };
    let fields = (0..per_sample).map(|at| format!(", {{ name = 'v{at}', type = 'UInt32' }}"));
    let mut text = format!(
        "[dds.bridge]\ndomain = 1\ninterface = '{interface}'\n\
         [opcua_connection.items]\nendpoint_url = 'opc.tcp://{}:4840'\nsecurity_mode = 'none'\n\
         [dataset.{ty}]\nfields = [{{ name = 'group', type = 'UInt32', key = true }}{}]\n\
         [subscription.items.input.all]\nopcua_connection = 'items'\nsampling_interval = '0s'\n",
        PLANT.load,
        fields.collect::<String>(),
    );
    for item in 0..count {
        let _ = writeln!(text, "data_item.i{item}.node_id = 'ns=1;i={}'", item + 1);
    }
    for group in 0..count / per_sample {
        let _ = writeln!(
            text,
            "[subscription.items.output.o{group}]\ndds = 'bridge'\ntopic = 'items'\n\
             dataset = '{ty}'\nfield.group.value = {group}"
        );
        for at in 0..per_sample {
            let _ = writeln!(
                text,
                "field.v{at}.data_item = 'i{}'",
                group * per_sample + at
            );
        }
    }
    text
}
