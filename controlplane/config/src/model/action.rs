//! The settings of Actions (Part 14, 6.2.3.10).

use taktgate_control_plan::Node;

use super::component::Prose;
use super::duration::{HOUR, MILLISECOND, SECOND};
use super::setting::tables;
use super::{
    Entry, Field, Id, List, Locate, Name, Number, Period, Qos, Setting, U16, Writer, WriterGroup,
};
use crate::source::Origin;

tables! {
    /// The fields of its dataset are the response.
    Action {
        request: Setting<Vec<Entry<Field>>>,
        targets: Setting<Vec<Entry<Target>>>,
    }

    Target {
        id: Setting<U16>,
        name: Setting<Name>,
        description: Setting<Prose>,
        object_id: Setting<Node>,
        method_id: Setting<Node>,
    }

    /// What carries out the requests for a writer.
    Execute {
        opcua_connection: Setting<Name>,
        topics: Topics,
        table: Table,
        max_request_age: Setting<Period<MILLISECOND, { 24 * HOUR }>>,
        response_addresses: Setting<List<Name, 256>>,
    }

    /// It describes the responder's group and writer, with some of their keys.
    Requestor {
        publisher_id: Setting<Id>,
        writer_group_name: Setting<Name>,
        response_address: Setting<Name>,
        group: WriterGroup,
        writer: Writer,
        table: Table,
        from: Option<Entry<Topics>>,
    }

    Topics {
        dds: Setting<Name>,
        request_topic: Setting<Name>,
        reply_topic: Setting<Name>,
        qos: Qos,
    }

    /// The bounds on requests.
    Table {
        timeout: Setting<Period<MILLISECOND, HOUR>>,
        remember: Setting<Period<SECOND, { 24 * HOUR }>>,
        max_concurrent_requests: Setting<Number<usize, 1, 4_096>>,
        max_remembered_requests: Setting<Number<usize, 1, 1_000_000>>,
    }
}
