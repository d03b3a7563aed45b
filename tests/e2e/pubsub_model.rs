//! The PublishSubscribe object in the server's address space. Its clients are in `tests/peers/server`.

use std::fs;
use std::path::Path;

use crate::harness::{Installation, Site};
use crate::server::{play, run};

fn tables(name: &str) -> String {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/peers/server");
    fs::read_to_string(folder.join(name).with_extension("toml")).unwrap()
}

/// Plays `script` against a gateway with these further tables, once its `servers` listen.
fn scenario(script: &str, own: &str, servers: &[&str]) {
    let (site, installation) = (Site::one_link(), Installation::new());
    installation.write("cell.key", &"11".repeat(52));
    installation.write("cell.toml", &tables("pubsub_cell"));
    installation.write("own.toml", own);
    let gateway = run(installation, &site, &["cell.toml", "own.toml"], "main");
    for server in servers {
        gateway.wait_eq(&format!("/opcua_servers/{server}/state"), "Operational");
    }
    play(
        script,
        &gateway,
        (&site.plant, "opc.tcp://10.1.0.1:4840"),
        None,
    );
    let log = gateway.program.log();
    assert!(!log.contains("panicked"), "{log}");
}

#[test]
#[ignore = "needs root and the peers"]
fn the_nodes_are_as_the_standard_declares_and_each_change_needs_its_role() {
    scenario(
        "pubsub_view",
        &tables("pubsub_view"),
        &["operators", "others"],
    );
}

#[test]
#[ignore = "needs root and the peers"]
fn diagnostics_and_events_follow_the_traffic() {
    scenario("pubsub_diagnostics", &tables("pubsub_diagnostics"), &[]);
}

#[test]
#[ignore = "needs root and the peers"]
fn ten_thousand_readers_are_browsed_read_and_monitored() {
    let shared = "connection = 'cell', reader_group = 'many', dataset = 'Axis', publisher_id = 10";
    let reader = |id| format!("reader.r{id} = {{ {shared}, dataset_writer_id = {id} }}\n");
    let readers: String = (1..=10_000).map(reader).collect();
    scenario(
        "pubsub_many",
        &(readers + "reader_group.many.connection = 'cell'"),
        &[],
    );
}
