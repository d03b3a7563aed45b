//! DDS samples through the control plane to an MQTT broker, beside the route that is measured.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result};
use taktgate_lab::Process;
use tempfile::NamedTempFile;

use super::cases::Telemetry;
use super::dialogue::Dialogue;
use super::stage::{PLANT, Side};

const MOSQUITTO: &str = "/usr/sbin/mosquitto";
/// As root it still gets the signal that ends it with the rig.
const SETTINGS: &str = "user root\nlistener 1883\nallow_anonymous true\nmax_queued_messages 0\n\
                        set_tcp_nodelay true\nlog_dest none\n";

pub(super) fn is_installed() -> bool {
    Path::new(MOSQUITTO).is_file()
}

/// Starts Mosquitto and `peer/mqtt.c`, which lies beside `bridge`.
pub(super) fn start(bridge: &Path, load: Telemetry, side: &Side) -> Result<(Dialogue, Process)> {
    let mut settings = NamedTempFile::new()?;
    settings.write_all(SETTINGS.as_bytes())?;
    let mut command = Command::new(MOSQUITTO);
    command.arg("-c").arg(settings.path()).stdin(Stdio::null());
    let broker = side.namespace.spawn(command.stderr(Stdio::null()));
    let broker = broker.context("install Mosquitto, as perf/peer/build does")?;
    let way = if load.guarantee.is_some() {
        "dds"
    } else {
        "direct"
    };
    let arguments = [&side.plant, &load.rate.to_string(), &way.to_owned()];
    let peer = Dialogue::start(&bridge.with_file_name("mqtt"), &arguments, side)?;
    Ok((peer, broker))
}

/// A message for each sample of a topic, in a domain of its own.
pub(super) fn configuration(guarantee: &str, interface: &str) -> String {
    let values = (0..8).map(|at| format!(", {{ name = 'v{at}', type = 'Double' }}"));
    format!(
        "[dds.bridge]\ndomain = 1\ninterface = '{interface}'\n\
         [dataset.Telemetry]\nfields = [{{ name = 'counter', type = 'UInt32' }}{}]\n\
         [connection.broker]\naddress = 'mqtt://{}'\npublisher_id = 'rig'\n\
         [writer_group.telemetry]\nconnection = 'broker'\nwriter_group_id = 1\n\
         queue_name = 'telemetry'\nlayout = 'json-dataset-message'\n\
         delivery_guarantee = '{guarantee}'\n\
         [writer.telemetry]\nwriter_group = 'telemetry'\ndataset_writer_id = 1\n\
         dataset = 'Telemetry'\nfield_encoding = 'raw_data'\n\
         from = {{ dds = 'bridge', topic = 'telemetry', reliability = 'reliable' }}\n",
        values.collect::<String>(),
        PLANT.load,
    )
}
