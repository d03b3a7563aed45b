//! Settings that would have no effect where they stand. Each is refused, and never ignored.

use taktgate_control_plan::flows::{self as plan, Encoding, Family, Protocol};

use super::remote;
use crate::error::{Mistake, Report};
use crate::model::broker::{self, Access, Queue};
use crate::model::dtls::Dtls;
use crate::model::{self, Endpoint, Entry, Layout, Model, Setting};
use crate::source::Origin;

/// The name and the origin of each of these settings of a table.
macro_rules! keys {
    ($table:expr; $($key:ident),+) => {
        [$((stringify!($key), $table.$key.origin())),+]
    };
}

fn refuse(keys: &[(&str, Option<Origin>)], place: &str, report: &mut Report) {
    for &(key, origin) in keys.iter().filter(|it| it.1.is_some()) {
        report.add(Mistake::new(format!("`{key}` has no effect {place}"), "remove it").at(origin));
    }
}

fn is_json(layout: Layout) -> bool {
    !matches!(layout, Layout::PeriodicFixed | Layout::Dynamic)
}

fn of_brokers(queue: &Queue) -> [(&'static str, Option<Origin>); 6] {
    keys!(queue; queue_name, resource_uri, authentication_profile_uri, delivery_guarantee,
        metadata_queue_name, metadata_update_time)
}

fn of_dtls(settings: &Option<Entry<Dtls>>) -> [(&'static str, Option<Origin>); 1] {
    [("dtls", settings.as_ref().map(|it| it.origin))]
}

fn of_tls(access: &Access) -> [(&'static str, Option<Origin>); 3] {
    keys!(access; ca_file, certificate_file, private_key_file)
}

fn of_access(access: &Access) -> Vec<(&'static str, Option<Origin>)> {
    let others = keys!(access; user_name, password_file, keep_alive, compression, retain_time,
        sasl_mechanism, virtual_host);
    [&of_tls(access)[..], &others].concat()
}

fn of_json(queue: &Queue, layout: &Setting<Layout>) -> [(&'static str, Option<Origin>); 3] {
    let [network, dataset] =
        keys!(queue; json_network_message_content_mask, json_dataset_message_content_mask);
    let layout = layout
        .origin()
        .filter(|_| layout.get().is_some_and(is_json));
    [network, dataset, ("layout", layout)]
}

/// Those of the control plane, on UDP and Ethernet.
pub(super) fn on_pipelines(model: &Model, report: &mut Report) {
    let runs_there =
        |entry: &model::Connection| entry.address.value().is_some() && remote(entry).is_none();
    let is_there = |name: Option<&str>| {
        name.and_then(|it| model.connection.get(it))
            .is_some_and(|it| runs_there(it))
    };
    let mut idle = |keys: &[_]| refuse(keys, "over UDP or Ethernet", report);
    for entry in model.connection.values().filter(|it| runs_there(it)) {
        let settings = &entry.broker;
        let is_json = settings.encoding.get() == Some(broker::Encoding::Json);
        idle(&[(
            "encoding = \"json\"",
            settings.encoding.origin().filter(|_| is_json),
        )]);
        idle(
            &keys!(settings; protocol, resource_uri, authentication_profile_uri, buffer_messages, buffer_size),
        );
        idle(&of_access(&settings.access));
        idle(&of_dtls(&entry.dtls));
    }
    for entry in model
        .reader
        .values()
        .filter(|it| is_there(it.connection.text()))
    {
        idle(&of_brokers(&entry.broker));
        idle(&of_json(&entry.broker, &entry.broker.layout));
        idle(&keys!(entry; address));
    }
    for entry in model
        .writer_group
        .values()
        .filter(|it| is_there(it.connection.text()))
    {
        idle(&of_brokers(&entry.broker));
        idle(&of_json(&entry.broker, &entry.layout));
        idle(&of_dtls(&entry.dtls));
    }
    for entry in model.requestor.values() {
        if is_there(entry.group.connection.text()) {
            idle(&of_brokers(&entry.group.broker));
            idle(&of_brokers(&entry.writer.broker));
            idle(&of_json(&entry.writer.broker, &entry.group.layout));
        }
    }
    for entry in model.writer.values() {
        let group = entry
            .writer_group
            .text()
            .and_then(|it| model.writer_group.get(it));
        if group.is_some_and(|it| is_there(it.connection.text())) {
            idle(&of_brokers(&entry.broker));
            idle(&of_json(&entry.broker, &entry.broker.layout));
            idle(&keys!(entry.broker; samples, queue_size));
        }
    }
}

/// Those of the pipelines, of the other mapping and of the other transports, in the control plane.
pub(super) struct Idle<'a> {
    encoding: Encoding,
    is_dtls: bool,
    protocol: &'a Protocol,
    report: &'a mut Report,
}

impl<'a> Idle<'a> {
    pub(super) fn new(endpoint: &'a plan::Endpoint, report: &'a mut Report) -> Self {
        Self {
            encoding: endpoint.encoding,
            is_dtls: endpoint.protocol.family() == Family::Dtls,
            protocol: &endpoint.protocol,
            report,
        }
    }

    /// Anywhere in the control plane.
    fn always(&mut self, keys: &[(&str, Option<Origin>)]) {
        let place = if self.is_dtls {
            "under DTLS"
        } else {
            "on a broker"
        };
        refuse(keys, place, self.report);
    }

    fn by_transport(
        &mut self,
        of_brokers: &[(&str, Option<Origin>)],
        of_dtls: &[(&str, Option<Origin>)],
    ) {
        self.always(if self.is_dtls { of_brokers } else { of_dtls });
    }

    fn by_mapping(
        &mut self,
        of_json: &[(&str, Option<Origin>)],
        of_uadp: &[(&str, Option<Origin>)],
    ) {
        match self.encoding {
            Encoding::Json => refuse(of_uadp, "in JSON", self.report),
            Encoding::Uadp => refuse(of_json, "in UADP", self.report),
        }
    }

    pub(super) fn connection(&mut self, entry: &model::Connection) {
        self.always(
            &keys!(entry; core, priority_label, qos_category, discovery_address,
            discovery_max_message_size),
        );
        self.by_transport(
            &keys!(entry.broker; resource_uri, authentication_profile_uri),
            &keys!(entry; interface),
        );
        self.by_mapping(&[], &keys!(entry; tolerate));
        self.by_transport(&[], &of_dtls(&entry.dtls));
        self.access(&entry.broker.access);
    }

    fn access(&mut self, access: &Access) {
        let (broker, others, place) = match self.protocol {
            Protocol::Mqtt(it) => {
                let keys = keys!(access; sasl_mechanism, virtual_host);
                (&it.broker, keys.to_vec(), "in MQTT")
            }
            Protocol::Amqp(it) => (&it.broker, keys!(access; retain_time).to_vec(), "in AMQP"),
            _ => return self.always(&of_access(access)),
        };
        refuse(&others, place, self.report);
        if broker.tls.is_none() {
            refuse(&of_tls(access), "without TLS", self.report);
        }
        let gzip = access.compression.origin().filter(|_| broker.gzip);
        self.by_mapping(&[("compression", gzip)], &[]);
    }

    pub(super) fn reader(&mut self, entry: &model::Reader) {
        self.always(
            &keys!(entry; publishing_interval, receive_offset, processing_offset, qos_category,
            priority_label),
        );
        self.by_transport(&of_brokers(&entry.broker), &keys!(entry; address));
        let layout = &entry.broker.layout;
        self.by_mapping(
            &of_json(&entry.broker, layout),
            &keys!(entry; network_message_number, group_version, dataset_offset, configured_size),
        );
        self.uadp_layout(layout);
    }

    pub(super) fn group(&mut self, entry: &model::WriterGroup) {
        self.always(
            &keys!(entry; publishing_offset, sampling_offset, wait_for_sync, standby_timeout,
            qos_category, priority_label, core, message_repeat_count, message_repeat_delay),
        );
        self.by_transport(&of_brokers(&entry.broker), &keys!(entry; address));
        self.by_mapping(
            &of_json(&entry.broker, &entry.layout),
            &keys!(entry; group_version, network_message_content_mask, dataset_ordering),
        );
        self.by_transport(&[], &of_dtls(&entry.dtls));
        self.uadp_layout(&entry.layout);
    }

    fn uadp_layout(&mut self, layout: &Setting<Layout>) {
        let is_uadp = layout.get().is_some_and(|it| !is_json(it));
        self.by_mapping(&[], &[("layout", layout.origin().filter(|_| is_uadp))]);
    }

    pub(super) fn writer(&mut self, entry: &model::Writer) {
        self.always(&keys!(entry; network_message_number));
        self.by_transport(&of_brokers(&entry.broker), &[]);
        self.by_mapping(
            &of_json(&entry.broker, &entry.broker.layout),
            &keys!(entry; dataset_message_content_mask, dataset_offset, configured_size),
        );
    }

    /// For a `to` or a `from`.
    pub(super) fn dds(&mut self, entry: &Endpoint) {
        let keys = keys!(entry; priority_label, publishing_interval, publishing_offset, multicast);
        refuse(&keys, "on a DDS endpoint in the control plane", self.report);
    }
}
