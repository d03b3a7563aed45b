//! Actions, with a counting method on an asyncua server and a Cyclone DDS replier as their targets.

mod broker;
mod lossy;
mod wire;

use serde_json::Value;

use crate::harness::{Config, Gateway, Program, Site, python};

/// The Action that the peers know.
const MOVE: &str = "
    [dataset.Move]
    fields = [{ name = 'doubled', type = 'UInt32' }, { name = 'echo', type = 'String' }]
    action.request = [{ name = 'ticket', type = 'UInt32' }, { name = 'note', type = 'String' }]
    action.targets = [
        { id = 1, name = 'one', object_id = 'nsu=urn:cell;s=Motor1', method_id = 'nsu=urn:cell;s=Motor1.Move' },
        { id = 2, name = 'two', object_id = 'nsu=urn:cell;s=Motor2', method_id = 'nsu=urn:cell;s=Motor2.Move' },
    ]";

/// The server in the cell.
const PLC: &str =
    "opcua_connection.plc = { endpoint_url = 'opc.tcp://10.1.0.2:4840', security_mode = 'none' }";

/// A security group for a key file of [`KEY`].
const SECURED: &str =
    "security_group.cell = { policy = 'aes128-ctr', token_id = 1, key_file = 'cell.key' }";
const KEY: &str = "000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f\
                   202122232425262728292a2b2c2d2e2f30313233";

/// Publisher 7, whose group `actions` has the writer `method` with the id 5.
fn responder(site: &Site, io: &str) -> Config {
    Config::new(site, io).with(MOVE).with(PLC).with(
        "connection.cell.publisher_id = 7
         writer_group.actions = { connection = 'cell', publishing_interval = '20ms' }
         [writer.method]
         writer_group = 'actions'
         dataset = 'Move'
         dataset_writer_id = 5
         execute.opcua_connection = 'plc'",
    )
}

fn counting_server(site: &Site) -> Program {
    let server = Program::start(Some(&site.cell.ns), &mut python("counting_server.py"));
    server.wait_for_line("ready");
    server
}

/// The target and the ticket of each run so far, once there are `count`, in order of ticket.
#[track_caller]
fn runs(program: &Program, count: usize) -> Vec<(u16, u32)> {
    program.wait_for(&format!("{count} runs"), |lines| {
        let runs = lines
            .iter()
            .filter_map(|it| it.strip_prefix("ran ")?.split_once(' '));
        let parse =
            |(target, ticket): (&str, &str)| (target.parse().unwrap(), ticket.parse().unwrap());
        let mut runs: Vec<(u16, u32)> = runs.map(parse).collect();
        runs.sort_by_key(|&(_, ticket)| ticket);
        (runs.len() >= count).then_some(runs)
    })
}

fn start_call(gateway: &Gateway, arguments: &str) -> Program {
    let arguments: Vec<_> = ["call", "--json"]
        .into_iter()
        .chain(arguments.split(' '))
        .collect();
    gateway.installation.start(None, &arguments)
}

/// The exit status of `taktgate call`, and its result, or else its complaint.
#[track_caller]
fn finish_call(mut program: Program) -> (i32, Value) {
    let code = program.wait().code().unwrap();
    let result = serde_json::from_str(&program.lines().concat());
    (code, result.unwrap_or_else(|_| program.log().into()))
}

#[track_caller]
fn call(gateway: &Gateway, arguments: &str) -> (i32, Value) {
    finish_call(start_call(gateway, arguments))
}
