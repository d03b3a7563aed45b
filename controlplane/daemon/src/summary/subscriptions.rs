//! The inputs and outputs of the subscription mappings.

use std::fmt::Display;

use taktgate_control_plan::status::{ControlStatus, State};

use super::text::Table;
use super::{Count, counts, endpoint_notes, list, total};

/// The most outputs that are shown of one subscription. Those that do not work come first.
const MAX_OUTPUTS: usize = 32;

pub(super) fn inputs(status: &ControlStatus) -> impl Display {
    let mut table = Table::new(["OPC UA INPUT", "STATE", ">ITEMS", ">CHANGES", ">EVENTS"]);
    for (name, subscription) in &status.subscriptions {
        if let Some(error) = &subscription.error {
            table.row([name, &"Error", &"", &"", &""]);
            table.note("error", error);
        }
        for (own, input) in &subscription.inputs {
            table.row([
                &format!("{name}.{own}"),
                &format!("{:?}", input.state),
                &format!("{} of {}", input.monitored, input.items),
                &Count(input.data_changes),
                &Count(input.events),
            ]);
            table.note("error", input.error.as_deref().unwrap_or_default());
            let lost = [
                ("overflows", input.overflows),
                ("messages", input.lost_messages),
            ];
            table.note("lost", &counts(lost));
            (input.refused.iter()).for_each(|(item, why)| table.note(item, why));
        }
    }
    table
}

pub(super) fn outputs(status: &ControlStatus) -> impl Display {
    let mut table = Table::new([
        "DDS OUTPUT",
        "STATE",
        "TOPIC",
        ">READERS",
        ">WRITTEN",
        ">DROPPED",
    ]);
    for (name, subscription) in &status.subscriptions {
        let mut outputs = Vec::from_iter(&subscription.outputs);
        outputs.sort_by_key(|(_, output)| output.state == State::Operational);
        for (own, output) in outputs.iter().take(MAX_OUTPUTS) {
            table.row([
                &format!("{name}.{own}"),
                &format!("{:?}", output.state),
                &output.dds.topic,
                &output.dds.matched,
                &Count(output.written),
                &total(&output.dropped),
            ]);
            table.note(
                "waits for",
                output.waiting_for.as_deref().unwrap_or_default(),
            );
            table.note("dropped", &list(&output.dropped));
            table.note(
                "last error",
                output.last_error.as_deref().unwrap_or_default(),
            );
            endpoint_notes(&mut table, &output.dds);
        }
        if let Some(rest @ 1..) = outputs.len().checked_sub(MAX_OUTPUTS) {
            table.note(
                "not shown",
                &format!("{rest} more outputs, which --json has"),
            );
        }
    }
    table
}
