//! Hands each notification to the members that take it (gateway specification, 8.4.3.2).

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use opcua::types::StatusCode;
use taktgate_control_plan::status;
use taktgate_control_plan::subscription::{self as plan, ItemKind, Part};
use taktgate_dds::Writer;
use taktgate_opcua::Error;
use taktgate_uadp::DateTime;
use taktgate_uadp::plain::{DataValue, Value, Variant};
use tracing::warn;

use super::output::{ItemId, Output};

/// So many complaints are logged in each [`LOG_PERIOD`]. Status has the last of each output.
const LOG_LINES: usize = 20;
const LOG_PERIOD: Duration = Duration::from_secs(60);

pub(super) struct Mapping {
    name: String,
    writers: Vec<Writer>,
    outputs: Vec<Output>,
    /// By input and item, the outputs and the places of the members in them.
    uses: Vec<Vec<Vec<(usize, usize)>>>,
    /// By input and item.
    statuses: Vec<Vec<StatusCode>>,
    /// What the statuses were when the connection was lost, for the items with no news since.
    suspended: Vec<Vec<Option<StatusCode>>>,
    /// The outputs that have changed since they were last written.
    due: Vec<usize>,
    logged: (Instant, usize),
}

/// A value that has arrived, and why a structure in it is still encoded, if one is.
pub(super) type Received<T> = (T, Option<Error>);

impl Mapping {
    pub(super) fn new(
        name: &str,
        plan: &plan::Subscription,
        writers: Vec<Writer>,
    ) -> Result<Self, String> {
        fn each<T: Clone>(plan: &plan::Subscription, value: T) -> Vec<Vec<T>> {
            (plan
                .inputs
                .iter()
                .map(|it| vec![value.clone(); it.items.len()]))
            .collect()
        }
        let outputs = plan.outputs.iter().map(|it| Output::new(it, plan));
        let outputs: Vec<_> = outputs.collect::<Result<_, _>>()?;
        let mut uses = each(plan, Vec::new());
        for (index, output) in outputs.iter().enumerate() {
            for (place, member) in output.members.iter().enumerate() {
                uses[member.item.0][member.item.1].push((index, place));
            }
        }
        Ok(Self {
            name: name.into(),
            writers,
            due: (0..outputs.len()).collect(),
            outputs,
            uses,
            statuses: each(plan, StatusCode::BadWaitingForInitialData),
            suspended: each(plan, None),
            logged: (Instant::now(), 0),
        })
    }

    /// A data item has changed. The value that comes with a Bad status is not looked at.
    pub(super) fn change(&mut self, item: ItemId, (new, opaque): &Received<DataValue>) {
        let status = StatusCode::from(new.status.unwrap_or(0));
        self.set_status(item, status);
        let time =
            |time: Option<DateTime>| Variant::Scalar(Value::DateTime(time.unwrap_or_default()));
        for &(output, place) in &self.uses[item.0][item.1] {
            let output = &mut self.outputs[output];
            match output.members[place].part {
                Part::Value if status.is_bad() => output.refuse_bad(place),
                Part::Value => {
                    let value = new.value.as_ref().unwrap_or(&Variant::Null);
                    output.assign(place, value, opaque.as_ref());
                }
                Part::SourceTimestamp => output.assign(place, &time(new.source_timestamp), None),
                Part::ServerTimestamp => output.assign(place, &time(new.server_timestamp), None),
                Part::Status | Part::EventField(_) => {}
            }
        }
    }

    /// An event has come. It is a sample of its own, so the caller flushes before the next.
    pub(super) fn event(&mut self, item: ItemId, fields: &[Received<Variant>]) {
        self.set_status(item, StatusCode::Good);
        for &(output, place) in &self.uses[item.0][item.1] {
            let output = &mut self.outputs[output];
            if let Part::EventField(index) = output.members[place].part {
                let (value, opaque) = fields.get(index).unwrap_or(&(Variant::Null, None));
                output.assign(place, value, opaque.as_ref());
            }
        }
    }

    /// Also marks each output of the item as due.
    pub(super) fn set_status(&mut self, (input, item): ItemId, status: StatusCode) {
        self.statuses[input][item] = status;
        self.suspended[input][item] = None;
        for &(index, place) in &self.uses[input][item] {
            let output = &mut self.outputs[index];
            if output.members[place].part == Part::Status {
                output.assign(
                    place,
                    &Variant::Scalar(Value::StatusCode(status.bits())),
                    None,
                );
            }
            if !std::mem::replace(&mut output.due, true) {
                self.due.push(index);
            }
        }
    }

    /// As [`set_status`](Self::set_status), unless the item has that status already.
    pub(super) fn fail(&mut self, (input, item): ItemId, status: StatusCode) {
        self.suspended[input][item] = None;
        if self.statuses[input][item] != status {
            self.set_status((input, item), status);
        }
    }

    /// The input's server is out of reach. If its subscription `may_survive`, so do its values.
    pub(super) fn interrupt(&mut self, input: usize, may_survive: bool) {
        for item in 0..self.statuses[input].len() {
            let before = self.suspended[input][item].unwrap_or(self.statuses[input][item]);
            self.fail((input, item), StatusCode::BadNoCommunication);
            self.suspended[input][item] = may_survive.then_some(before);
        }
    }

    /// The subscription has survived and caught up, so an item with no news has not changed.
    pub(super) fn resume(&mut self, input: usize) {
        for item in 0..self.statuses[input].len() {
            if let Some(status) = self.suspended[input][item] {
                self.set_status((input, item), status);
            }
        }
    }

    /// A new subscription brings each data item's value, but an event item may stay silent.
    pub(super) fn await_events(&mut self, input: usize, plan: &plan::Input) {
        for (item, settings) in plan.items.iter().enumerate() {
            if matches!(settings.kind, ItemKind::Event { .. }) {
                self.fail((input, item), StatusCode::BadWaitingForInitialData);
            }
        }
    }

    /// Writes or withdraws each output that is due.
    pub(super) fn flush(&mut self) {
        for index in self.due.drain(..) {
            let output = &mut self.outputs[index];
            output.flush(&self.writers[output.writer], &self.statuses);
            let Some(complaint) = output.take_complaint() else {
                continue;
            };
            if self.logged.0.elapsed() > LOG_PERIOD {
                self.logged = (Instant::now(), 0);
            }
            self.logged.1 += 1;
            if self.logged.1 <= LOG_LINES {
                warn!(
                    "subscription {}, output {}: {complaint}",
                    self.name, output.name
                );
            }
        }
    }

    pub(super) fn status(&self) -> BTreeMap<String, status::Output> {
        let writers: Vec<_> = self.writers.iter().map(Writer::status).collect();
        let status = |it: &Output| it.status(&self.statuses, writers[it.writer].clone());
        self.outputs
            .iter()
            .map(|it| (it.name.clone(), status(it)))
            .collect()
    }
}
