//! Settings that would be mistakes in a file written for this gateway alone, and are not in one
//! that another tool wrote or that is being built one element at a time.

use std::collections::HashSet;

use taktgate_control_plan::variables::{NAMESPACE, NAMESPACE_URI};
use taktgate_control_plan::{Namespace, Node};

use crate::document::{KEPT_METADATA, kept_metadata};
use crate::error::Report;
use crate::model::broker::JsonNetworkMask;
use crate::model::variables::Sink;
use crate::model::{Address, Host, Layout, Model, Name, Number, Scheme, Setting, WriterGroup};
use crate::resolve::{MAX_ETHERNET_MESSAGE, actions};

/// Where the variables are that a configuration declares, which need no server.
const DECLARED: (u16, &str) = (NAMESPACE, NAMESPACE_URI);

/// Without it no keep-alive can be written in JSON.
const DATASET_HEADER: JsonNetworkMask = JsonNetworkMask(1 << 1);

/// Takes out the datasets whose metadata gave no fields, and gives their names.
pub(super) fn take_unusable(model: &mut Model, report: &mut Report) -> HashSet<String> {
    let mut names = HashSet::new();
    model.dataset.retain(|name, entry| {
        let mut kept = entry.kept.value().into_iter().flat_map(|kept| &kept.0);
        let xml = kept.find(|(field, _)| field == KEPT_METADATA);
        let (None, Some((_, xml))) = (entry.fields.value(), xml) else {
            return true;
        };
        let reason = match kept_metadata(xml).map(|it| taktgate_pubsub::to_dataset(&it)) {
            Some(Ok(dataset)) => crate::resolve::check_dataset(&dataset)
                .err()
                .map(|it| it.one_line()),
            Some(Err(error)) => Some(error.to_string()),
            None => None,
        };
        report.warn(&format!(
            "the metadata of {} cannot be used, so nothing that has it runs: {}. It is kept, and \
             a TOML table of that name can give its `fields`",
            entry.title,
            reason.as_deref().unwrap_or("it gives no fields")
        ));
        !names.insert(name.clone())
    });
    model
        .subscribed_dataset
        .retain(|_, it| !it.dataset.text().is_some_and(|it| names.contains(it)));
    names
}

/// With no server there are no nodes to publish or to write.
pub(super) fn without_server(model: &mut Model, report: &mut Report) {
    let is_lenient = model.pubsub.as_ref().and_then(|it| it.lenient.get());
    if is_lenient != Some(true) || !model.opcua_server.is_empty() {
        return;
    }
    let is_foreign = |node: &Setting<Node>| match node.value() {
        Some(Node::Id(Namespace::Index(index), _)) => *index != DECLARED.0,
        Some(Node::Id(Namespace::Uri(uri), _)) => uri != DECLARED.1,
        Some(Node::Path(_)) => true,
        None => false,
    };
    let mut warn = |title: &str, what: &str| {
        report.warn(&format!(
            "{title} has {what} of a server, and there is no [opcua_server]: they are kept, and \
             have no effect"
        ));
    };
    for entry in model.dataset.values_mut() {
        let mut variables = entry.source.variables.value().into_iter().flatten();
        if entry.source.events.is_some() || variables.any(|it| is_foreign(&it.node)) {
            warn(&entry.title, "variables or events");
            entry.settings.source = Default::default();
        }
    }
    let mut clear = |title: &str, sink: &mut Sink| {
        let mut targets = sink.target_variables.value().into_iter().flatten();
        if targets.any(|it| is_foreign(&it.node)) {
            warn(title, "target variables");
            *sink = Sink::default();
        }
    };
    for entry in model.reader.values_mut() {
        clear(&entry.title, &mut entry.settings.sink);
    }
    for entry in model.subscribed_dataset.values_mut() {
        clear(&entry.title, &mut entry.settings.sink);
    }
}

/// Resets these settings of a table.
macro_rules! clear {
    ($settings:expr; $($key:ident),+) => {{
        $($settings.$key = Setting::default();)+
    }};
}

/// Clears what has no effect among the components that run.
pub(super) fn drop_idle_settings(model: &mut Model) {
    let acting = HashSet::<String>::from_iter(actions::connections(model).map(String::from));
    let answering =
        HashSet::<String>::from_iter(actions::groups(model).into_iter().map(String::from));
    let reading = model.reader.values().filter_map(|it| it.connection.text());
    let reading: HashSet<_> = reading.collect();
    let writing = (model.writer_group.values()).filter_map(|it| it.connection.text());
    let writing: HashSet<_> = writing.collect();
    for (name, entry) in &mut model.connection {
        let connection = &mut entry.settings;
        if !reading.contains(name.as_str()) {
            clear!(connection; tolerate);
            if !acting.contains(name) {
                clear!(connection; core);
            }
        }
        if let Some(Address::Remote(remote)) = connection.address.value() {
            if remote.scheme != Scheme::Dtls {
                clear!(connection; interface);
            }
            clear!(connection; priority_label, qos_category, discovery_address,
                discovery_max_message_size);
        } else if !writing.contains(name.as_str()) {
            clear!(connection; discovery_announce_rate);
        }
    }
    let address = |name: &Setting<Name>| model.connection.get(name.text()?)?.address.value();
    // The groups in which a writer may have nothing to send.
    let mut quiet = HashSet::new();
    for writer in model.writer.values_mut().map(|entry| &mut entry.settings) {
        let dataset = writer.dataset.text().and_then(|it| model.dataset.get(it));
        if dataset.is_some_and(|it| it.source.events.is_some())
            || writer.key_frame_count.number().unwrap_or(1) != 1
            || writer.repeat.get() == Some(false)
        {
            quiet.extend(writer.writer_group.text().map(str::to_owned));
        }
        let group = (writer.writer_group.text()).and_then(|it| model.writer_group.get(it));
        if group.is_some_and(|it| is_remote(address(&it.connection))) {
            clear!(writer; network_message_number);
        }
    }
    for (name, entry) in &mut model.writer_group {
        let address = address(&entry.connection);
        relax_group(&mut entry.settings, address, quiet.contains(name));
        if answering.contains(name) {
            clear!(entry.settings; publishing_offset, sampling_offset, keep_alive_time, priority,
                message_repeat_count, message_repeat_delay);
        }
    }
    for reader in model.reader.values_mut().map(|entry| &mut entry.settings) {
        if is_remote(address(&reader.connection)) {
            clear!(reader; receive_offset, processing_offset, qos_category, priority_label);
        } else if reader.to.is_none() {
            clear!(reader; processing_offset);
        }
        if (reader.receive_offset.origin())
            .or(reader.processing_offset.origin())
            .is_none()
        {
            clear!(reader; publishing_interval);
        }
    }
}

fn is_remote(address: Option<&Address>) -> bool {
    matches!(address, Some(Address::Remote(_)))
}

fn relax_group(group: &mut WriterGroup, connection: Option<&Address>, is_quiet: bool) {
    let is_short = group.keep_alive_time.duration() < group.publishing_interval.duration();
    if is_remote(connection) {
        clear!(group; publishing_offset, sampling_offset, qos_category, priority_label,
            message_repeat_count, message_repeat_delay);
    }
    let is_needed = match connection {
        Some(Address::Remote(it)) if matches!(it.scheme, Scheme::Amqp | Scheme::Amqps) => {
            let of_layout = group.layout.get().map(|it: Layout| it.json_masks().0);
            let mask = (group.broker.json_network_message_content_mask.get()).or(of_layout);
            mask.is_none_or(|mask| mask.0 & DATASET_HEADER.0 != 0)
        }
        Some(Address::Remote(_)) => true,
        _ => is_quiet,
    };
    if is_short || !is_needed {
        clear!(group; keep_alive_time);
    }
    // A frame holds no more, so a larger limit is met by this one.
    if let (Some(Address::Ethernet { .. }), Some(size)) =
        (connection, group.max_network_message_size.located())
    {
        let most = Number(size.value.0.min(MAX_ETHERNET_MESSAGE));
        group.max_network_message_size = Setting::new(most, size.origin);
    }
    let is_shared = match connection {
        Some(Address::Udp { host, .. }) => *host != Host::Localhost,
        other => !is_remote(other),
    };
    if is_shared && group.address.value() == connection {
        clear!(group; address);
    }
}
