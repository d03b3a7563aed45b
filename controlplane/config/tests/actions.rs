//! Responders and requestors, and what is refused of them.

#![allow(clippy::unwrap_used)]

#[expect(dead_code, reason = "these tests start from another file")]
mod common;

use std::time::Duration;

use common::load;
use opcua_types::PublishedActionMethodDataType;
use taktgate_control_plan::actions::{Actions, Executor};

const EXAMPLE: &str = include_str!("../../../examples/actions.toml");

#[test]
fn actions_are_the_control_planes_and_the_data_plane_only_carries_them() {
    let configuration = load(&[EXAMPLE]).unwrap();
    let (plan, actions) = (configuration.plan(), &configuration.control_plan().actions);
    assert!(plan.writer_groups.is_empty() && plan.participants.is_empty());
    assert!(plan.connections[0].actions);
    let start = &actions.responders["start"];
    assert_eq!(start.executor, Some(Executor::Method("plc".into())));
    assert_eq!(
        start.writer.publishing_interval,
        Some(Duration::from_millis(50))
    );
    let shown = configuration.routes().to_string();
    for line in [
        "  action   Start(speed) gives (accepted)",
        "  to       cell (uadp), publisher 8 (UInt64), writer 5, repeated every 100ms",
        "actions: 2 answered, 1 requested",
    ] {
        assert!(shown.lines().any(|it| it == line), "{shown}");
    }
    let (library, _) = configuration.types_in_use();
    assert!(
        ["Home_Request", "Start_Reply"]
            .iter()
            .all(|it| library.get(it).is_some())
    );
}

#[test]
fn actions_go_into_the_document_and_come_back_from_it() {
    let configuration = load(&[EXAMPLE]).unwrap();
    let actions = &configuration.control_plan().actions;
    let mut document = configuration.document();
    let mut datasets = document.published_data_sets.iter().flatten();
    let start = datasets.find(|it| it.name.as_ref() == "Start").unwrap();
    let source = start
        .data_set_source
        .inner_as::<PublishedActionMethodDataType>();
    assert_eq!(source.unwrap().action_methods.as_ref().unwrap().len(), 2);

    // Other tools give every group these.
    let connection = &mut document.connections.as_mut().unwrap()[0];
    let group = &mut connection.writer_groups.as_mut().unwrap()[0];
    (group.keep_alive_time, group.priority) = (5000.0, 1);
    let again = configuration.with_document(&document).unwrap();
    assert_eq!(&again.control_plan().actions, actions);

    document.connections.as_mut().unwrap()[0].enabled = false;
    let stopped = configuration.with_document(&document).unwrap();
    assert_eq!(stopped.control_plan().actions, Actions::default());
}

#[test]
fn on_amqp_each_queue_must_be_named() {
    let text = EXAMPLE.replace("opc.udp://239.0.0.1:4840", "amqp://broker");
    let named =
        "writer_group.actions.queue_name = 'ours'\nrequestor.conveyor.queue_name = 'theirs'";
    let answered = "requestor.conveyor.response_address = 'replies'";
    assert!(load(&[&text]).err().unwrap().contains("`queue_name`"));
    assert!(
        load(&[&text, named])
            .err()
            .unwrap()
            .contains("`response_address`")
    );
    load(&[&text, named, answered]).unwrap();
}

#[test]
fn each_mistake_gives_one_error() {
    let group = "[writer_group.actions]\n";
    let requestor = "[requestor.conveyor]\n";
    let data = "[dataset.D]\nfields = []\n[writer.d]\nwriter_group = 'actions'\ndataset = 'D'\n";
    let (udp, unicast) = ("239.0.0.1:4840", "localhost:4840");
    for (old, new, cause) in [
        (
            group,
            &*format!("{data}{group}"),
            "has Actions, and writer.d is none",
        ),
        (
            group,
            &format!("{group}keep_alive_time = '1s'\n"),
            "keep no cycle",
        ),
        (
            group,
            &format!("{group}layout = 'periodic-fixed'\n"),
            "this layout",
        ),
        (
            group,
            &format!("{group}network_message_content_mask = ['PublisherId']\n"),
            "is addressed by",
        ),
        (
            group,
            &format!("{group}queue_name = 'q'\n"),
            "over UDP or Ethernet",
        ),
        ("\"50ms\"", "\"100us\"", "repeated this often"),
        (
            "dataset_writer_id = 6",
            "dataset_writer_id = 5",
            "is taken by writer.home",
        ),
        (
            "dataset_writer_id = 6",
            "dataset_writer_id = 6\nkey_frame_count = 1",
            "Table 84",
        ),
        ("{ id = 2,", "{ id = 1,", "of another target"),
        (
            ", method_id = \"nsu=urn:plc;s=M2.Start\"",
            "",
            "has no `method_id`",
        ),
        (
            "dataset = \"Start\"",
            "dataset = \"Home\"",
            "names no method",
        ),
        (
            "= \"plc\" }",
            "= \"plc\", dds = \"plant\" }",
            "and not both",
        ),
        ("robot/home/reply", "robot/home/request", "differ in type"),
        ("publisher_id = 7\n", "", "has no `publisher_id`"),
        (
            "publisher_id = 8",
            "publisher_id = 7",
            "does not hear its own",
        ),
        (udp, unicast, "has no `address`"),
        (requestor, "[requestor.start]\n", "the name of a responder"),
        (
            requestor,
            &format!("{requestor}response_address = 'q'\n"),
            "cannot use",
        ),
    ] {
        assert!(EXAMPLE.contains(old), "{old}");
        let errors = load(&[EXAMPLE.replacen(old, new, 1)])
            .err()
            .unwrap_or_default();
        let count = errors
            .lines()
            .filter(|it| it.starts_with("error: "))
            .count();
        assert!(count == 1 && errors.contains(cause), "{new}: {errors}");
    }
}
