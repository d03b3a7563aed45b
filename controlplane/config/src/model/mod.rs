//! The one configuration model, which every source of settings edits.
//!
//! It knows no file format. Each value is valid by its type and has an origin. Whether the values
//! fit together is for [`crate::resolve`] to say, and so are the defaults.

pub(crate) mod action;
mod address;
pub(crate) mod bridge;
pub(crate) mod broker;
mod choice;
pub(crate) mod component;
pub(crate) mod dtls;
mod duration;
pub(crate) mod http;
pub(crate) mod keys;
mod qos;
mod rate;
pub(crate) mod server;
mod setting;
pub(crate) mod subscription;
mod value;
pub(crate) mod variables;

use std::path::PathBuf;

use taktgate_plan::plan::{
    Backend, Clock, DeltaAfterGap, LaunchTime, MAX_NETWORK_MESSAGE, Mode, Quirks, Wait,
};
use taktgate_typefiles::Library;
use taktgate_uadp::{
    DataSetFieldContentMask, DataSetMessageContentMask, FieldEncoding, Guid,
    NetworkMessageContentMask, NodeId,
};

pub(crate) use self::address::{
    Address, Host, MulticastGroup, Peer, Remote, Scheme, destination_url, listen_url,
};
pub(crate) use self::choice::{
    Choice, DataSetOrdering, IdMemberType, IdType, Layout, OptionSetBase, builtin_type,
    unknown_type,
};
use self::component::{Component, Folder, Kept, Properties, Prose};
use self::duration::{HOUR, MICROSECOND, MILLISECOND, SECOND};
pub(crate) use self::duration::{Period, show};
use self::keys::KeyServices;
pub(crate) use self::keys::SecurityGroup;
pub(crate) use self::qos::{Depth, Filtered, Qos, QosProfile, Role, Span};
use self::rate::BitRate;
use self::setting::tables;
pub(crate) use self::setting::{Entries, Entry, Locate, Located, Setting};
pub(crate) use self::value::{
    Condition, Id, InterfaceName, Labels, List, MAX_NAME, Map, Member, Name, Number, Partition,
    Text,
};
use crate::source::Origin;
use crate::type_files::TypeFiles;

pub(crate) type U16 = Number<u16, 0, 0xffff>;
pub(crate) type U32 = Number<u32, 0, 0xffff_ffff>;
/// What a CPU set of the C library holds.
pub(crate) type Core = Number<usize, 0, 1023>;
/// An id of ours, which cannot be Part 14's null value.
type OwnId = Number<u16, 1, 0xffff>;
pub(crate) type Interval = Period<{ 50 * MICROSECOND }, HOUR>;
pub(crate) type Offset = Period<0, HOUR>;
type Timeout = Period<MICROSECOND, { 24 * HOUR }>;
type MessageSize<const MIN: u64> = Number<usize, MIN, { MAX_NETWORK_MESSAGE as u64 }>;
type AnyMessageSize =
    Number<usize, 16, { taktgate_control_plan::flows::MAX_BROKER_MESSAGE as u64 }>;

tables! {
    /// A whole configuration.
    Model {
        type_files: TypeFiles,
        library: Library,
        dataplane: Option<Entry<Dataplane>>,
        ptp: Option<Entry<Ptp>>,
        http: Option<Entry<http::Http>>,
        interface: Entries<Interface>,
        priority: Entries<Priority>,
        dds: Entries<Participant>,
        qos_profile: Entries<QosProfile>,
        dataset: Entries<DataSet>,
        variable: Entries<variables::Variable>,
        structure: Entries<Structure>,
        union: Entries<Structure>,
        enumeration: Entries<Enumeration>,
        option_set: Entries<OptionSet>,
        security_group: Entries<SecurityGroup>,
        push_target: Entries<keys::PushTarget>,
        pubsub: Option<Entry<component::PubSub>>,
        subscribed_dataset: Entries<variables::SubscribedDataSet>,
        connection: Entries<Connection>,
        reader_group: Entries<component::ReaderGroup>,
        reader: Entries<Reader>,
        writer_group: Entries<WriterGroup>,
        writer: Entries<Writer>,
        requestor: Entries<action::Requestor>,
        opcua_connection: Entries<bridge::OpcUaConnection>,
        service_set: Entries<bridge::ServiceSet>,
        subscription: Entries<subscription::Subscription>,
        opcua_server: Entries<server::Server>,
    }

    Dataplane {
        cores: Setting<List<Core, { taktgate_plan::plan::MAX_PIPELINES }>>,
        io: Setting<Option<Backend>>,
        wait: Setting<Wait>,
        clock: Setting<Clock>,
        realtime_priority: Setting<Number<u8, 0, 99>>,
        spin_margin: Setting<Period<0, { 100 * MILLISECOND }>>,
        histograms: Setting<bool>,
        hang_timeout: Setting<Period<{ 500 * MILLISECOND }, { 24 * HOUR }>>,
    }

    Ptp {
        socket: Setting<Name>,
        domain: Setting<Number<u8, 0, 0xff>>,
        max_offset: Setting<Period<1, SECOND>>,
        grandmaster: Setting<bool>,
    }

    Interface {
        io: Setting<Option<Backend>>,
        launch_time: Setting<Option<LaunchTime>>,
        launch_lead: Setting<Period<MICROSECOND, { 100 * MILLISECOND }>>,
        gates: Setting<bool>,
        link_speed: Setting<BitRate>,
        queues: Setting<Number<u16, 1, 1024>>,
        offload: Setting<bool>,
        gates_open_once: Setting<bool>,
        guard_band: Setting<Period<0, SECOND>>,
        slot_margin: Setting<Period<0, SECOND>>,
        etf_delta: Setting<Period<MICROSECOND, { 100 * MILLISECOND }>>,
        steering: Setting<bool>,
        dds_destinations: Setting<Number<u8, 1, 0xff>>,
        priority: Entries<Priority>,
    }

    /// An entry of a PriorityMappingTable.
    Priority {
        pcp: Setting<Number<u8, 0, 7>>,
        dscp: Setting<Number<u8, 0, 63>>,
        socket_priority: Setting<U32>,
        queue: Setting<Number<u16, 0, 1023>>,
        reserved_bandwidth: Setting<BitRate>,
        qos_category: Setting<Name>,
        priority_label: Setting<Name>,
    }

    Participant {
        domain: Setting<Number<u16, 0, 232>>,
        interface: Setting<InterfaceName>,
        multicast: Setting<bool>,
        initial_peers: Setting<List<Peer, 256>>,
        ros2: Setting<bool>,
        lease_duration: Setting<Period<{ 100 * MILLISECOND }, { 24 * HOUR }>>,
        priority_label: Setting<Name>,
        security: Option<Entry<DdsSecurity>>,
        register_type: Entries<subscription::RegisteredType>,
    }

    DdsSecurity {
        identity_ca: Setting<PathBuf>,
        identity_certificate: Setting<PathBuf>,
        private_key: Setting<PathBuf>,
        password_file: Setting<PathBuf>,
        permissions_ca: Setting<PathBuf>,
        governance: Setting<PathBuf>,
        permissions: Setting<PathBuf>,
    }

    DataSet {
        fields: Setting<Vec<Entry<Field>>>,
        major_version: Setting<U32>,
        minor_version: Setting<U32>,
        dataset_class_id: Setting<Guid>,
        name: Setting<Name>,
        description: Setting<Prose>,
        published: Setting<bool>,
        folder: Setting<Folder>,
        extension_fields: Setting<Properties>,
        source: variables::Source,
        action: Option<Entry<action::Action>>,
        kept: Setting<Kept>,
    }

    Field {
        id: Setting<Guid>,
        description: Setting<Prose>,
        name: Setting<Name>,
        data_type: Setting<Name>,
        array_dimensions: Setting<List<U32, 32>>,
        max_string_length: Setting<U32>,
        key: Setting<bool>,
        promoted: Setting<bool>,
        optional: Setting<bool>,
    }

    /// A structure or a union.
    Structure {
        fields: Setting<Vec<Entry<Field>>>,
        encoding_id: Setting<NodeId>,
        encoding_mask: Setting<bool>,
    }

    Enumeration {
        values: Setting<Labels<i32>>,
    }

    OptionSet {
        base: Setting<OptionSetBase>,
        bits: Setting<Labels<U16>>,
    }

    Connection {
        component: Component,
        broker: broker::Broker,
        dtls: Option<Entry<dtls::Dtls>>,
        sks_pull_retry_interval: Setting<keys::RetryInterval>,
        address: Setting<Address>,
        interface: Setting<InterfaceName>,
        publisher_id: Setting<Id>,
        core: Setting<Core>,
        max_network_message_size: Setting<AnyMessageSize>,
        priority_label: Setting<Name>,
        qos_category: Setting<Name>,
        tolerate: Setting<Quirks>,
        discovery: Setting<bool>,
        discovery_address: Setting<Address>,
        discovery_announce_rate: Setting<Period<SECOND, { 24 * HOUR }>>,
        discovery_max_message_size: Setting<MessageSize<128>>,
    }

    Reader {
        component: Component,
        broker: broker::Queue,
        sink: variables::Sink,
        subscribed_dataset: Setting<Name>,
        reader_group: Setting<Name>,
        address: Setting<Address>,
        key_service: Setting<KeyServices>,
        connection: Setting<Name>,
        dataset: Setting<Name>,
        publisher_id: Setting<Id>,
        writer_group_id: Setting<U16>,
        dataset_writer_id: Setting<U16>,
        network_message_number: Setting<U16>,
        dataset_class_id: Setting<Guid>,
        group_version: Setting<U32>,
        dataset_offset: Setting<U16>,
        configured_size: Setting<U16>,
        message_receive_timeout: Setting<Period<0, { 24 * HOUR }>>,
        delta_after_gap: Setting<DeltaAfterGap>,
        publishing_interval: Setting<Interval>,
        receive_offset: Setting<Offset>,
        processing_offset: Setting<Offset>,
        qos_category: Setting<Name>,
        priority_label: Setting<Name>,
        security_group: Setting<Name>,
        security_mode: Setting<Option<Mode>>,
        to: Option<Entry<Endpoint>>,
    }

    WriterGroup {
        component: Component,
        broker: broker::Queue,
        dtls: Option<Entry<dtls::Dtls>>,
        key_service: Setting<KeyServices>,
        locale_ids: Setting<List<Name, 64>>,
        connection: Setting<Name>,
        writer_group_id: Setting<OwnId>,
        group_version: Setting<U32>,
        publishing_interval: Setting<Interval>,
        publishing_offset: Setting<List<Offset, 0xffff>>,
        sampling_offset: Setting<Offset>,
        priority: Setting<Number<u8, 0, 0xff>>,
        wait_for_sync: Setting<bool>,
        standby_timeout: Setting<Timeout>,
        qos_category: Setting<Name>,
        keep_alive_time: Setting<Timeout>,
        address: Setting<Address>,
        layout: Setting<Layout>,
        network_message_content_mask: Setting<NetworkMessageContentMask>,
        dataset_ordering: Setting<DataSetOrdering>,
        max_network_message_size: Setting<AnyMessageSize>,
        message_repeat_count: Setting<Number<u8, 0, 0xff>>,
        message_repeat_delay: Setting<Period<0, HOUR>>,
        security_group: Setting<Name>,
        security_mode: Setting<Option<Mode>>,
        priority_label: Setting<Name>,
        core: Setting<Core>,
    }

    Writer {
        component: Component,
        broker: broker::Queue,
        writer_group: Setting<Name>,
        dataset: Setting<Name>,
        dataset_writer_id: Setting<OwnId>,
        dataset_message_content_mask: Setting<DataSetMessageContentMask>,
        dataset_field_content_mask: Setting<DataSetFieldContentMask>,
        field_encoding: Setting<FieldEncoding>,
        network_message_number: Setting<U16>,
        dataset_offset: Setting<U16>,
        configured_size: Setting<U16>,
        repeat: Setting<bool>,
        key_frame_count: Setting<U32>,
        execute: Option<Entry<action::Execute>>,
        from: Option<Entry<Endpoint>>,
    }

    /// A `to` or a `from`. The last three settings are those of a `from` alone.
    Endpoint {
        dds: Setting<Name>,
        topic: Setting<Name>,
        type_name: Setting<Name>,
        data_type: Setting<Name>,
        map: Setting<Map>,
        ros2: Setting<bool>,
        qos: Qos,
        priority_label: Setting<Name>,
        publishing_interval: Setting<Interval>,
        publishing_offset: Setting<Offset>,
        members: Option<Entry<Members>>,
        multicast: Setting<MulticastGroup>,
        filter: Setting<Condition>,
        timeout: Setting<Timeout>,
        reader: Setting<Name>,
    }

    /// What a DDS type holds beside the dataset's fields.
    Members {
        status: Setting<Member>,
        timestamp: Setting<Member>,
        receive_timestamp: Setting<Member>,
        sequence_number: Setting<Member>,
        publisher_id: Setting<Member>,
        writer_group_id: Setting<Member>,
        dataset_writer_id: Setting<Member>,
    }
}
