//! The TOML format: which key is which setting of the model.

mod table;
mod value;

use toml::de::DeTable;

use self::table::Table;
use crate::error::{Mistake, Report};
use crate::model::{
    Connection, DataSet, Dataplane, Endpoint, Field, Interface, InterfaceName, Model, Name,
    Participant, Priority, Reader, Writer, WriterGroup,
};
use crate::source::Origin;

const REMOVE: &str = "remove it";
const UNSECURED: &str = "remove it; messages are neither signed nor encrypted";
const SECURITY: [&str; 2] = ["security_group", "security_mode"];

/// Merges a file into the model. Returns false if whole tables may have been lost, so that names
/// which seem to be undefined may not be.
pub(crate) fn merge(text: &str, file: Origin, model: &mut Model, report: &mut Report) -> bool {
    match DeTable::parse(text) {
        Ok(toml) => Table::read((toml.get_ref(), file), "", model, top, report),
        Err(error) => {
            report.add(syntax(text, file, &error));
            false
        }
    }
}

/// Only the first is reported: what a parser makes of the rest is guesswork.
fn syntax(text: &str, file: Origin, error: &toml::de::Error) -> Mistake {
    let span = error.span().unwrap_or_default();
    let (head, tail) = text.split_at(text.floor_char_boundary(span.start));
    let line = [head.rsplit('\n').next(), tail.split('\n').next()];
    let holds = |chars: &[char]| line.iter().flatten().any(|part| part.contains(chars));
    let message = error.message();
    let help = if message.contains("duplicate") {
        "a file may have each table, and a table each key, only once"
    } else if line[0].is_some_and(|start| start.starts_with("```")) || tail.starts_with("```") {
        "remove the lines of backticks, which are Markdown"
    } else if holds(&['“', '”', '„', '‘', '’']) {
        "replace the typographic quotes with straight ones"
    } else if holds(&['\u{a0}', '\u{200b}', '\u{202f}', '\u{3000}', '\u{feff}']) {
        "this line holds an invisible character or a no-break space: type it again"
    } else if line[0].is_some_and(|start| start.contains('=')) {
        "text, addresses and durations go in quotes, as in \"1ms\", and commas part a list's items"
    } else {
        "a line is `[table.name]`, `key = value` or `# comment`; put unusual names in quotes"
    };
    Mistake::new(format!("invalid TOML: {message}"), help).at(file.with(span))
}

/// Reads the settings whose keys are their names in the model.
macro_rules! keys {
    ($table:ident, $settings:ident: $($key:ident),+) => {
        $($table.setting(stringify!($key), &mut $settings.$key);)+
    };
}

fn top(table: &mut Table<'_>, model: &mut Model) {
    table.table("dataplane", &mut model.dataplane, dataplane);
    table.tables::<InterfaceName, _>("interface", &mut model.interface, interface);
    table.tables::<Name, _>("priority", &mut model.priority, priority);
    table.tables::<Name, _>("dds", &mut model.dds, participant);
    table.tables::<Name, _>("dataset", &mut model.dataset, dataset);
    table.tables::<Name, _>("connection", &mut model.connection, connection);
    table.tables::<Name, _>("reader", &mut model.reader, reader);
    table.tables::<Name, _>("writer_group", &mut model.writer_group, writer_group);
    table.tables::<Name, _>("writer", &mut model.writer, writer);
    table.unsupported(&["types"], "remove it; DDS types are derived from datasets");
    table.unsupported(&["security_group"], UNSECURED);
    table.unsupported(&["opcua_server", "http"], REMOVE);
}

fn dataplane(table: &mut Table<'_>, settings: &mut Dataplane) {
    keys!(table, settings: cores, io, wait, clock, realtime_priority, spin_margin, histograms);
}

fn interface(table: &mut Table<'_>, settings: &mut Interface) {
    keys!(table, settings: io);
    table.tables::<Name, _>("priority", &mut settings.priority, priority);
    table.unsupported(&["launch_time", "link_speed", "queues"], REMOVE);
}

fn priority(table: &mut Table<'_>, settings: &mut Priority) {
    keys!(table, settings: pcp, dscp, socket_priority);
}

fn participant(table: &mut Table<'_>, settings: &mut Participant) {
    keys!(table, settings: domain, interface, multicast, initial_peers, lease_duration,
        priority_label);
}

fn dataset(table: &mut Table<'_>, settings: &mut DataSet) {
    table.list("fields", &mut settings.fields, field);
    keys!(table, settings: major_version, minor_version, dataset_class_id);
}

fn field(table: &mut Table<'_>, settings: &mut Field) {
    table.setting("type", &mut settings.data_type);
    keys!(table, settings: name, array_dimensions, max_string_length, key);
}

fn connection(table: &mut Table<'_>, settings: &mut Connection) {
    keys!(table, settings: address, interface, publisher_id, core, max_network_message_size,
        priority_label);
    table.unsupported(&["encoding"], "remove it; UDP and Ethernet carry UADP");
}

fn reader(table: &mut Table<'_>, settings: &mut Reader) {
    keys!(table, settings: connection, dataset, publisher_id, writer_group_id, dataset_writer_id,
        network_message_number, dataset_class_id, group_version, dataset_offset, configured_size,
        message_receive_timeout);
    table.table("to", &mut settings.to, to);
    table.unsupported(&SECURITY, UNSECURED);
    table.unsupported(
        &[
            "key_frame_count",
            "publishing_interval",
            "receive_offset",
            "processing_offset",
        ],
        "remove it; a reader forwards each message as it arrives",
    );
    table.misplaced(
        &[
            "layout",
            "field_encoding",
            "network_message_content_mask",
            "dataset_message_content_mask",
            "dataset_field_content_mask",
        ],
        "remove it; a reader takes the header flags and the field encoding from each message",
    );
    table.misplaced(
        &["from"],
        "a reader has `to`; a [writer.NAME] takes from DDS",
    );
}

fn writer_group(table: &mut Table<'_>, settings: &mut WriterGroup) {
    keys!(table, settings: connection, writer_group_id, group_version, publishing_interval,
        publishing_offset, keep_alive_time, address, layout, network_message_content_mask,
        dataset_ordering, priority_label, core);
    table.unsupported(&SECURITY, UNSECURED);
    table.unsupported(
        &[
            "sampling_offset",
            "message_repeat_count",
            "message_repeat_delay",
        ],
        REMOVE,
    );
    table.misplaced(
        &["publisher_id", "max_network_message_size"],
        "set it on the connection",
    );
    table.misplaced(
        &[
            "field_encoding",
            "dataset_message_content_mask",
            "dataset_field_content_mask",
        ],
        "set it on each writer",
    );
}

fn writer(table: &mut Table<'_>, settings: &mut Writer) {
    keys!(table, settings: writer_group, dataset, dataset_writer_id, dataset_message_content_mask,
        dataset_field_content_mask, field_encoding, network_message_number, dataset_offset,
        configured_size, repeat);
    table.table("from", &mut settings.from, from);
    table.unsupported(&["key_frame_count"], "remove it; all frames are key frames");
    table.misplaced(&["to"], "a writer has `from`; a [reader.NAME] sends to DDS");
}

fn endpoint(table: &mut Table<'_>, settings: &mut Endpoint) {
    keys!(table, settings: dds, topic, type_name, reliability, partition, priority_label);
    table.unsupported(
        &["type"],
        "the type is derived from the dataset; `type_name` sets the name that it goes by",
    );
    table.unsupported(&["durability"], "remove it; durability is volatile");
}

fn to(table: &mut Table<'_>, settings: &mut Endpoint) {
    endpoint(table, settings);
    keys!(table, settings: data_representation, history_depth, heartbeat_period);
    table.misplaced(&["timeout"], "set `message_receive_timeout` on the reader");
}

fn from(table: &mut Table<'_>, settings: &mut Endpoint) {
    endpoint(table, settings);
    keys!(table, settings: multicast, timeout);
    table.unsupported(
        &["reader"],
        "send the reader `to` a DDS topic, and take the writer `from` that topic",
    );
    table.misplaced(&["data_representation"], "remove it; `from` accepts both");
}
