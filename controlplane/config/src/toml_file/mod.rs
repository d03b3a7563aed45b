//! The TOML format: which key is which setting of the model.

/// Reads the settings whose keys are their names in the model.
macro_rules! keys {
    ($table:ident, $settings:ident: $($key:ident),+) => {
        $($table.setting(stringify!($key), &mut $settings.$key);)+
    };
}

mod action;
mod bridge;
mod broker;
mod component;
mod dtls;
mod emit;
mod keys;
mod map;
mod qos;
mod server;
mod subscription;
mod table;
mod ua_value;
mod value;
mod variables;

use std::ops::Range;
use std::path::Path;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

pub(crate) use self::component::qualified;
pub use self::emit::{DataSetToml, TypeNames, dataset_to_toml, toml_string, valid_name};
pub(crate) use self::emit::{dataset_fields, toml_key};
use self::table::Table;
pub(crate) use self::table::is_path_schema;
pub(crate) use self::value::{FromToml, parse_value};
use crate::error::{Mistake, Report};
use crate::model::{
    Connection, DataSet, Dataplane, DdsSecurity, Endpoint, Enumeration, Field, Interface,
    InterfaceName, Members, Model, Name, OptionSet, Participant, Priority, Ptp, Reader, Structure,
    Writer, WriterGroup,
};
use crate::source::Origin;

/// The most tables and lists that lie one within the other. The deepest `where` takes half of it.
const MAX_DEPTH: usize = 128;

/// The place of a value that lies too deep. The parser bounds dotted keys and braces each by
/// themselves, so together they can nest thousands deep, which no recursion could follow.
pub(crate) fn too_deep(value: &Spanned<DeValue<'_>>, depth: usize) -> Option<Range<usize>> {
    match value.get_ref() {
        _ if depth == MAX_DEPTH => Some(value.span()),
        DeValue::Array(items) => items.iter().find_map(|it| too_deep(it, depth + 1)),
        DeValue::Table(table) => table.values().find_map(|it| too_deep(it, depth + 1)),
        _ => None,
    }
}

/// The tables of a file, less what the keys of each of `omitted` lead to.
pub(crate) fn parse<'t>(
    text: &'t str,
    file: Origin,
    omitted: &[Vec<String>],
) -> Result<DeTable<'t>, Mistake> {
    fn omit(table: &mut DeTable<'_>, path: &[String]) {
        match path {
            [] => {}
            [last] => drop(table.remove(last.as_str())),
            [first, rest @ ..] => {
                let inner = table.get_mut(first.as_str()).map(|it| it.get_mut());
                if let Some(DeValue::Table(inner)) = inner {
                    omit(inner, rest);
                }
            }
        }
    }
    let parsed = DeTable::parse(text).map_err(|error| syntax(text, file, &error))?;
    let mut tables = parsed.into_inner();
    if let Some(span) = tables.values().find_map(|it| too_deep(it, 0)) {
        let cause = format!("tables and lists nest more than {MAX_DEPTH} deep");
        return Err(Mistake::new(cause, "no setting lies so deep: remove this").at(file.with(span)));
    }
    omitted.iter().for_each(|path| omit(&mut tables, path));
    Ok(tables)
}

/// Merges a file into the model. Returns false if whole tables may have been lost, so that names
/// which seem to be undefined may not be.
pub(crate) fn merge(
    toml: &DeTable<'_>,
    file: Origin,
    directory: &Path,
    model: &mut Model,
    report: &mut Report,
) -> bool {
    Table::read((toml, file), directory, "", model, top, report)
}

/// The JSON Schema of a TOML file, for editors. It comes from the code that reads one.
///
/// No key is required, since another file may give it. Named values have their usual spelling.
pub fn json_schema() -> serde_json::Value {
    let mut schema = Table::schema(top);
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = "Taktgate configuration".into();
    schema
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

fn top(table: &mut Table<'_>, model: &mut Model) {
    table.table("dataplane", &mut model.dataplane, dataplane);
    table.table("ptp", &mut model.ptp, ptp);
    table.table("http", &mut model.http, |table, settings| {
        keys!(table, settings: listen);
    });
    table.tables::<InterfaceName, _>("interface", &mut model.interface, interface);
    table.tables::<Name, _>("priority", &mut model.priority, priority);
    table.tables::<Name, _>("dds", &mut model.dds, participant);
    table.tables::<Name, _>("qos_profile", &mut model.qos_profile, qos::profile);
    table.tables::<Name, _>("dataset", &mut model.dataset, dataset);
    table.tables::<Name, _>("variable", &mut model.variable, variables::variable);
    table.tables::<Name, _>("structure", &mut model.structure, structure);
    table.tables::<Name, _>("union", &mut model.union, union);
    table.tables::<Name, _>("enumeration", &mut model.enumeration, enumeration);
    table.tables::<Name, _>("option_set", &mut model.option_set, option_set);
    let groups = &mut model.security_group;
    table.tables::<Name, _>("security_group", groups, keys::security_group);
    table.tables::<Name, _>("push_target", &mut model.push_target, keys::push_target);
    table.table("pubsub", &mut model.pubsub, component::pubsub);
    let subscribed = &mut model.subscribed_dataset;
    table.tables::<Name, _>(
        "subscribed_dataset",
        subscribed,
        variables::subscribed_dataset,
    );
    let groups = &mut model.reader_group;
    table.tables::<Name, _>("reader_group", groups, component::reader_group);
    table.tables::<Name, _>("connection", &mut model.connection, connection);
    table.tables::<Name, _>("reader", &mut model.reader, reader);
    table.tables::<Name, _>("writer_group", &mut model.writer_group, writer_group);
    table.tables::<Name, _>("writer", &mut model.writer, writer);
    table.tables::<Name, _>("requestor", &mut model.requestor, action::requestor);
    bridge::top(table, model);
    // These are read as the files that the command line names are.
    table.paths("include", &mut Vec::new());
    let type_files = &mut model.type_files;
    table.paths("types", &mut type_files.files);
    table.paths("type_path", &mut type_files.search_path);
    keys!(table, type_files: default_extensibility);
}

fn dataplane(table: &mut Table<'_>, settings: &mut Dataplane) {
    keys!(table, settings: cores, io, wait, clock, realtime_priority, spin_margin, histograms);
    keys!(table, settings: hang_timeout);
}

fn ptp(table: &mut Table<'_>, settings: &mut Ptp) {
    keys!(table, settings: socket, domain, max_offset, grandmaster);
}

fn interface(table: &mut Table<'_>, settings: &mut Interface) {
    keys!(table, settings: io, launch_time, launch_lead, gates, link_speed, queues);
    keys!(table, settings: offload, gates_open_once, guard_band, slot_margin, etf_delta, steering,
        dds_destinations);
    table.tables::<Name, _>("priority", &mut settings.priority, priority);
}

fn priority(table: &mut Table<'_>, settings: &mut Priority) {
    keys!(table, settings: pcp, dscp, socket_priority, queue, qos_category, priority_label,
        reserved_bandwidth);
}

fn participant(table: &mut Table<'_>, settings: &mut Participant) {
    keys!(table, settings: domain, interface, multicast, initial_peers, lease_duration, ros2,
        priority_label);
    table.table("security", &mut settings.security, dds_security);
    let registered = &mut settings.register_type;
    table.tables::<Name, _>("register_type", registered, subscription::registered_type);
}

fn dds_security(table: &mut Table<'_>, settings: &mut DdsSecurity) {
    table.key_file("identity_ca", &mut settings.identity_ca);
    table.key_file("identity_certificate", &mut settings.identity_certificate);
    table.key_file("private_key", &mut settings.private_key);
    table.key_file("password_file", &mut settings.password_file);
    table.key_file("permissions_ca", &mut settings.permissions_ca);
    table.key_file("governance", &mut settings.governance);
    table.key_file("permissions", &mut settings.permissions);
}

fn dataset(table: &mut Table<'_>, settings: &mut DataSet) {
    table.list("fields", &mut settings.fields, dataset_field);
    keys!(table, settings: major_version, minor_version, dataset_class_id);
    keys!(table, settings: name, description, published, folder, extension_fields, kept);
    variables::source(table, &mut settings.source);
    table.table("action", &mut settings.action, action::action);
}

fn field(table: &mut Table<'_>, settings: &mut Field) {
    table.setting("type", &mut settings.data_type);
    keys!(table, settings: name, array_dimensions, max_string_length);
}

fn dataset_field(table: &mut Table<'_>, settings: &mut Field) {
    field(table, settings);
    keys!(table, settings: key, promoted, id, description);
    table.misplaced(
        &["optional"],
        "only a field of a [structure.NAME] can be absent",
    );
}

fn inner_field(table: &mut Table<'_>, settings: &mut Field) {
    field(table, settings);
    table.misplaced(&["key", "promoted"], "set it on a field of the dataset");
}

fn structure(table: &mut Table<'_>, settings: &mut Structure) {
    table.list("fields", &mut settings.fields, |table, settings| {
        inner_field(table, settings);
        keys!(table, settings: optional);
    });
    keys!(table, settings: encoding_id, encoding_mask);
}

fn union(table: &mut Table<'_>, settings: &mut Structure) {
    table.list("fields", &mut settings.fields, |table, settings| {
        inner_field(table, settings);
        table.misplaced(&["optional"], "remove it; a union holds one field, or none");
    });
    keys!(table, settings: encoding_id);
}

fn enumeration(table: &mut Table<'_>, settings: &mut Enumeration) {
    keys!(table, settings: values);
}

fn option_set(table: &mut Table<'_>, settings: &mut OptionSet) {
    table.setting("type", &mut settings.base);
    keys!(table, settings: bits);
}

fn connection(table: &mut Table<'_>, settings: &mut Connection) {
    keys!(table, settings: address, interface, publisher_id, core, max_network_message_size,
        priority_label, tolerate, discovery, discovery_address, discovery_announce_rate,
        discovery_max_message_size, qos_category);
    table.misplaced(
        &["security_group", "security_mode"],
        "set it on each reader and writer group",
    );
    component::component(table, &mut settings.component);
    broker::connection(table, &mut settings.broker);
    table.table("dtls", &mut settings.dtls, dtls::dtls);
    keys!(table, settings: sks_pull_retry_interval);
}

fn reader(table: &mut Table<'_>, settings: &mut Reader) {
    keys!(table, settings: connection, dataset, publisher_id, writer_group_id, dataset_writer_id,
        network_message_number, dataset_class_id, group_version, dataset_offset, configured_size,
        message_receive_timeout, delta_after_gap, security_group, security_mode);
    table.table("to", &mut settings.to, to);
    component::component(table, &mut settings.component);
    broker::reader(table, &mut settings.broker);
    variables::sink(table, &mut settings.sink);
    keys!(table, settings: reader_group, subscribed_dataset, address, key_service);
    table.misplaced(
        &["key_frame_count"],
        "remove it; it would have no effect, as a reader takes key and delta frames as they come",
    );
    table.misplaced(&["tolerate"], "set it on the connection");
    keys!(table, settings: publishing_interval, receive_offset, processing_offset, qos_category,
        priority_label);
    table.misplaced(
        &[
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
        dataset_ordering, priority_label, core, max_network_message_size, message_repeat_count,
        message_repeat_delay, security_group, security_mode);
    keys!(table, settings: sampling_offset, priority, wait_for_sync, qos_category);
    keys!(table, settings: standby_timeout, key_service, locale_ids);
    component::component(table, &mut settings.component);
    broker::writer_group(table, &mut settings.broker);
    table.table("dtls", &mut settings.dtls, dtls::dtls);
    table.misplaced(&["publisher_id"], "set it on the connection");
    table.misplaced(
        &[
            "key_frame_count",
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
        configured_size, repeat, key_frame_count);
    table.table("from", &mut settings.from, from);
    table.table("execute", &mut settings.execute, action::execute);
    component::component(table, &mut settings.component);
    broker::writer(table, &mut settings.broker);
    table.misplaced(
        &["security_group", "security_mode", "keep_alive_time"],
        "set it on the writer group",
    );
    table.misplaced(&["to"], "a writer has `from`; a [reader.NAME] sends to DDS");
}

fn endpoint(table: &mut Table<'_>, settings: &mut Endpoint) {
    keys!(table, settings: dds, topic, type_name, priority_label);
    qos::policies(table, &mut settings.qos);
    table.table("members", &mut settings.members, members);
    table.setting("type", &mut settings.data_type);
    keys!(table, settings: map, ros2);
}

fn members(table: &mut Table<'_>, settings: &mut Members) {
    keys!(table, settings: status, timestamp, receive_timestamp, sequence_number, publisher_id,
        writer_group_id, dataset_writer_id);
}

fn to(table: &mut Table<'_>, settings: &mut Endpoint) {
    endpoint(table, settings);
    keys!(table, settings: publishing_interval, publishing_offset);
    table.misplaced(&["timeout"], "set `message_receive_timeout` on the reader");
}

fn from(table: &mut Table<'_>, settings: &mut Endpoint) {
    endpoint(table, settings);
    keys!(table, settings: multicast, filter, timeout, reader);
}
