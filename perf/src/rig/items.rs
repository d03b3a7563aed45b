//! An OPC UA subscription through the control plane, beside the route that is measured.

use std::fmt::Write as _;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;

use super::cases::Items;
use super::dialogue::Dialogue;
use super::stage::{PLANT, Side};

/// As in `peer/items.c`.
pub(super) const PERIOD: Duration = Duration::from_millis(100);

/// Starts `peer/items.c`, which lies beside `bridge`: the server, and the DDS reader that checks
/// what comes of its items.
pub(super) fn start(bridge: &Path, items: Items, side: &Side) -> Result<Dialogue> {
    let arguments = [
        &side.plant,
        &items.count.to_string(),
        &items.per_sample.to_string(),
    ];
    Dialogue::start(&bridge.with_file_name("items"), &arguments, side)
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
