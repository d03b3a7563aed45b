//! The simulated cell: a UADP publisher and subscriber on one plain socket.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use taktgate_uadp::plain::{Array, DataSetMessage, Layout, Message, Value, Variant};
use taktgate_uadp::{BuiltinType, DataSetHeader, Field, FieldEncoding, GroupHeader, PublisherId};

use crate::ledger::Ledgers;
use crate::machine::{AXES, Command, Feedback};
use crate::network::Network;
use crate::workers::{STEP_PATIENCE, Workers, sleep_until_phase};

/// What the reader in `gateway.toml` expects.
const PUBLISHER_ID: u16 = 2234;
const WRITER_GROUP_ID: u16 = 100;

/// Must be called on the cell's host.
pub(crate) fn bind(network: &Network) -> Result<UdpSocket> {
    UdpSocket::bind((network.cell.address, 0)).context("cannot open the cell's socket")
}

pub(crate) fn start(
    socket: UdpSocket,
    gateway: SocketAddr,
    ledgers: &Ledgers,
    workers: &mut Workers,
) -> Result<()> {
    let (outlet, ledger) = (socket.try_clone()?, Arc::clone(&ledgers.to_dds));
    let fields = dataset(&["position", "velocity"], "gripping")?;
    workers.repeat("cell publisher", move || {
        sleep_until_phase(Duration::ZERO);
        outlet.send_to(&encode(&ledger.issue(), &fields)?, gateway)?;
        Ok(())
    })?;

    socket.set_read_timeout(Some(STEP_PATIENCE))?;
    let ledger = Arc::clone(&ledgers.to_cell);
    let fields = dataset(&["target"], "grip")?;
    let mut buffer = [0; 1500];
    workers.repeat("cell subscriber", move || {
        let length = match socket.recv(&mut buffer) {
            Err(error) if is_pause(&error) => return Ok(()),
            outcome => outcome?,
        };
        let arrival = Instant::now();
        match decode(&buffer[..length], &fields) {
            Ok(Some(command)) => ledger.receive(command, arrival),
            Ok(None) => {}
            Err(error) => ledger.reject(format!("an unreadable message: {error}")),
        }
        Ok(())
    })
}

fn is_pause(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

/// Both datasets are a cycle number, arrays with a value for each axis, and a flag.
fn dataset(arrays: &[&str], flag: &str) -> Result<Vec<Field>> {
    let mut fields = vec![Field::new("cycle", BuiltinType::UInt64)];
    for &name in arrays {
        fields.push(Field {
            array_dimensions: vec![AXES.len().try_into()?],
            ..Field::new(name, BuiltinType::Double)
        });
    }
    fields.push(Field::new(flag, BuiltinType::Boolean));
    Ok(fields)
}

fn layout(fields: &[Field]) -> [Layout<'_>; 1] {
    [Layout {
        fields: Some(fields),
        configured_size: 0,
    }]
}

/// In the periodic-fixed layout (Part 14, A.2.1).
fn encode(feedback: &Feedback, fields: &[Field]) -> Result<Vec<u8>> {
    let array = |values: &[f64]| {
        Variant::Array(Array {
            data_type: BuiltinType::Double,
            values: Some(values.iter().copied().map(Value::Double).collect()),
            dimensions: Vec::new(),
        })
    };
    let values = [
        Variant::Scalar(Value::UInt64(feedback.cycle)),
        array(&feedback.position),
        array(&feedback.velocity),
        Variant::Scalar(Value::Boolean(feedback.gripping)),
    ];
    let sequence_number = Some((feedback.cycle % (1 << 16)).try_into()?);
    let message = Message {
        publisher_id: Some(PublisherId::UInt16(PUBLISHER_ID)),
        group: Some(GroupHeader {
            writer_group_id: Some(WRITER_GROUP_ID),
            group_version: Some(0),
            network_message_number: Some(1),
            sequence_number,
        }),
        messages: vec![DataSetMessage {
            header: DataSetHeader {
                valid: true,
                encoding: FieldEncoding::RawData,
                sequence_number,
                status: Some(0),
                ..DataSetHeader::default()
            },
            fields: (0..).zip(values.map(Into::into)).collect(),
        }],
        ..Message::default()
    };
    Ok(message.encode(&layout(fields))?)
}

/// Gives `None` for a message marked invalid, which the gateway sends until it has a command.
fn decode(bytes: &[u8], fields: &[Field]) -> Result<Option<Command>> {
    let message = Message::decode(bytes, &layout(fields))?;
    let Some(message) = message.messages.iter().find(|message| message.header.valid) else {
        return Ok(None);
    };
    let values = message.fields.iter();
    let values: Vec<_> = values
        .filter_map(|(_, field)| field.value.as_ref())
        .collect();
    let [
        &Variant::Scalar(Value::UInt64(cycle)),
        Variant::Array(target),
        &Variant::Scalar(Value::Boolean(grip)),
    ] = values[..]
    else {
        bail!("{values:?} are not the fields of a command");
    };
    let target = (target.values.iter().flatten()).filter_map(|value| match value {
        &Value::Double(target) => Some(target),
        _ => None,
    });
    Ok(Some(Command {
        cycle,
        target: target.collect(),
        grip,
    }))
}
