use opcua_types::{self as ua, ExtensionObject, NodeId, StatusCode as S, Variant};
use taktgate_edit::{Editor, Element as E, Proposal, folders, priority_table};

use crate::rig::{Client, all, cell, connection, group, inputs, motion, writer};

fn client() -> Client {
    Client::of(&Editor::detached(cell()))
}

fn elements() -> [E; 4] {
    [
        E::Connection("cell".into()),
        E::WriterGroup("cell".into(), "motion".into()),
        E::Writer("cell".into(), "motion".into(), "axis".into()),
        E::PublishedDataSet("Axis".into()),
    ]
}

fn variable(node: u32) -> ua::PublishedVariableDataType {
    ua::PublishedVariableDataType {
        published_variable: NodeId::new(5, node),
        ..Default::default()
    }
}

fn version(value: &Variant) -> ua::ConfigurationVersionDataType {
    value.clone().try_cast_to().unwrap()
}

fn group_version(client: &Client) -> u32 {
    let settings = motion(&client.editor.document()).message_settings.clone();
    settings
        .inner_as::<ua::UadpWriterGroupMessageDataType>()
        .unwrap()
        .group_version
}

#[tokio::test]
async fn components_are_added_and_removed_with_the_specified_codes() {
    let (it, [cell, motion_group, axis, dataset]) = (client(), elements());
    let readers = ua::ReaderGroupDataType {
        name: "motion".into(),
        ..Default::default()
    };
    for (object, method, inputs, status) in [
        (
            &E::Root,
            "AddConnection",
            &inputs![connection("cell")][..],
            S::BadBrowseNameDuplicated,
        ),
        (
            &E::Root,
            "AddConnection",
            inputs![connection("")],
            S::BadInvalidArgument,
        ),
        (
            &E::Root,
            "AddConnection",
            inputs![connection(&"x".repeat(256))],
            S::BadInvalidArgument,
        ),
        (
            &E::Root,
            "AddConnection",
            inputs![connection("forbidden")],
            S::BadUserAccessDenied,
        ),
        (
            &E::Root,
            "AddConnection",
            inputs![group("g", 1)],
            S::BadInvalidArgument,
        ),
        (&E::Root, "AddConnection", inputs![], S::BadArgumentsMissing),
        (&cell, "Disable", inputs![1], S::BadTooManyArguments),
        (
            &cell,
            "AddReaderGroup",
            inputs![readers],
            S::BadBrowseNameDuplicated,
        ),
        (
            &cell,
            "AddConnection",
            inputs![connection("other")],
            S::BadMethodInvalid,
        ),
        (
            &motion_group,
            "AddDataSetWriter",
            inputs![writer("w", 2, "None")],
            S::BadDataSetIdInvalid,
        ),
        (
            &motion_group,
            "RemoveDataSetWriter",
            inputs![it.id(&cell)],
            S::BadNodeIdInvalid,
        ),
        (
            &E::Root,
            "RemoveConnection",
            inputs![NodeId::new(3, 99)],
            S::BadNodeIdUnknown,
        ),
        (&axis, "Enable", inputs![], S::BadInvalidState),
    ] {
        assert_eq!(it.refused(object, method, inputs).await, status, "{method}");
    }

    let mut nested = connection("press");
    nested.writer_groups = Some(vec![ua::WriterGroupDataType {
        data_set_writers: Some(vec![writer("w", 0, "Axis")]),
        ..group("g", 0)
    }]);
    let press = E::Connection("press".into());
    assert_eq!(
        it.ok(&E::Root, "AddConnection", inputs![nested]).await,
        inputs![it.id(&press)]
    );
    let added = all(&it.editor.document().connections)[1].clone();
    let added_group = &all(&added.writer_groups)[0];
    assert_eq!(
        added.publisher_id,
        Variant::UInt64(it.editor.default_publisher_id())
    );
    assert_eq!(added_group.writer_group_id, 0x8001);
    assert_eq!(
        all(&added_group.data_set_writers)[0].data_set_writer_id,
        0x8000
    );
    let foreign = inputs![it.id(&motion_group)];
    assert_eq!(
        it.refused(&press, "RemoveGroup", foreign).await,
        S::BadNodeIdUnknown
    );
    it.ok(&E::Root, "RemoveConnection", inputs![it.id(&press)])
        .await;
    assert_eq!(
        it.editor.document().connections,
        crate::rig::cell().connections
    );

    it.ok(
        &E::PublishedFolder(vec![]),
        "RemovePublishedDataSet",
        inputs![it.id(&dataset)],
    )
    .await;
    assert!(all(&motion(&it.editor.document()).data_set_writers).is_empty());
}

#[tokio::test]
async fn parameters_are_written_only_while_disabled() {
    let (it, [_, group, _, dataset]) = (client(), elements());
    assert_eq!(
        it.write(&group, "PublishingInterval", 5.0).await,
        S::BadInvalidState
    );
    assert_eq!(
        it.write(&dataset, "PublishedData", vec![variable(1)]).await,
        S::BadInvalidState
    );
    it.ok(&group, "Disable", &[]).await;
    assert_eq!(it.refused(&group, "Disable", &[]).await, S::BadInvalidState);
    assert_eq!(
        it.write(&dataset, "PublishedData", vec![variable(1)]).await,
        S::BadOutOfRange
    );
    assert_eq!(
        it.write(&group, "PublishingInterval", "5").await,
        S::BadTypeMismatch
    );
    assert_eq!(
        it.write(&group, "TransportSettings/QueueName", "q").await,
        S::BadNotWritable
    );
    assert_eq!(it.write(&group, "PublishingInterval", 5.0).await, S::Good);
    assert_eq!(
        (
            motion(&it.editor.document()).publishing_interval,
            group_version(&it)
        ),
        (5.0, 0)
    );
    let mask = "MessageSettings/NetworkMessageContentMask";
    assert_eq!(it.write(&group, mask, 0x41_u32).await, S::Good);
    assert_ne!(group_version(&it), 0);
    assert_eq!(
        it.write(&group, "MessageSettings/GroupVersion", 9_u32)
            .await,
        S::Good
    );
    assert_eq!(group_version(&it), 9);
}

#[tokio::test]
async fn versions_follow_the_fields_of_a_dataset() {
    let (it, [.., dataset]) = (client(), elements());
    let zero = ua::ConfigurationVersionDataType::default();
    let key = ua::QualifiedName::new(1, "Line");
    let field = it
        .ok(&dataset, "AddExtensionField", inputs![key.clone(), 4_u16])
        .await;
    let again = inputs![key.clone(), 5_u16];
    assert_eq!(
        it.refused(&dataset, "AddExtensionField", again).await,
        S::BadNodeIdExists
    );
    let extension = ua::PublishedVariableDataType {
        substitute_value: key.into(),
        ..Default::default()
    };
    let variables = vec![variable(1), variable(100), variable(2), extension];
    let add = inputs![
        zero.clone(),
        vec!["a", "b", "a", "line"],
        vec![true; 4],
        variables
    ];
    let added = it.ok(&dataset, "AddVariables", add).await;
    let results = vec![
        S::Good,
        S::BadNodeIdUnknown,
        S::BadBrowseNameDuplicated,
        S::Good,
    ];
    let (minor, layout) = (version(&added[0]), group_version(&it));
    assert_eq!(added[1], results.into());
    assert!(minor.major_version == 0 && minor.minor_version > 0 && layout > 0);
    assert_eq!(
        it.refused(&dataset, "AddVariables", add).await,
        S::BadInvalidState
    );

    let nothing = inputs![minor.clone(), Variant::Empty];
    assert_eq!(
        it.refused(&dataset, "RemoveVariables", nothing).await,
        S::BadNothingToDo
    );
    let removed = it
        .ok(
            &dataset,
            "RemoveVariables",
            inputs![minor.clone(), vec![0_u32, 0, 2]],
        )
        .await;
    let major = version(&removed[0]);
    assert_eq!(
        removed[1],
        vec![S::Good, S::BadInvalidArgument, S::BadInvalidArgument].into()
    );
    assert!(
        major.major_version == major.minor_version && major.minor_version > minor.minor_version
    );
    assert!(group_version(&it) > layout);
    let meta = all(&it.editor.document().published_data_sets)[0]
        .data_set_meta_data
        .clone();
    let fields: Vec<_> = all(&meta.fields)
        .iter()
        .map(|it| (it.name.as_ref(), it.built_in_type))
        .collect();
    assert_eq!(fields, [("line", 5)]);
    it.ok(&dataset, "RemoveExtensionField", &field).await;
    assert_eq!(
        it.refused(&dataset, "RemoveExtensionField", &field).await,
        S::BadNodeIdUnknown
    );

    let class = ua::DataSetMetaDataType {
        data_set_class_id: ua::Guid::new(),
        ..meta
    };
    let template = inputs!["Class", class, vec![variable(1)]];
    let made = it
        .ok(
            &E::PublishedFolder(vec![]),
            "AddPublishedDataItemsTemplate",
            template,
        )
        .await;
    assert_eq!(made[1], vec![S::BadTypeMismatch].into());
    let (class, more) = (
        E::PublishedDataSet("Class".into()),
        inputs![major, vec!["c"], vec![false], vec![variable(1)]],
    );
    assert_eq!(
        it.refused(&class, "AddVariables", more).await,
        S::BadNotWritable
    );
}

#[tokio::test]
async fn folders_hold_datasets_and_may_be_empty() {
    let (it, top) = (client(), E::PublishedFolder(vec![]));
    let (line, alarms) = (
        E::PublishedFolder(vec!["Line".into()]),
        E::PublishedDataSet("Alarms".into()),
    );
    let operand = |node: u32| ua::SimpleAttributeOperand {
        type_definition_id: NodeId::new(5, node),
        ..Default::default()
    };
    let events = |notifier: u32, field| {
        let (notifier, filter) = (NodeId::new(5, notifier), ua::ContentFilter::default());
        inputs![
            "Alarms",
            notifier,
            vec!["a"],
            vec![0_u16],
            vec![operand(field)],
            filter
        ]
        .clone()
    };
    assert_eq!(
        it.refused(&line, "AddPublishedEvents", &events(1, 1)).await,
        S::BadNodeIdUnknown
    );
    let made = it.ok(&top, "AddDataSetFolder", inputs!["Line"]).await;
    assert_eq!(
        it.refused(&top, "AddDataSetFolder", inputs!["Line"]).await,
        S::BadBrowseNameDuplicated
    );
    it.ok(&line, "AddDataSetFolder", inputs!["Empty"]).await;
    assert_eq!(folders(&it.editor.document(), false).len(), 2);
    assert_eq!(
        it.refused(&line, "AddPublishedEvents", &events(100, 1))
            .await,
        S::BadNodeIdUnknown
    );
    assert_eq!(
        it.refused(&line, "AddPublishedEvents", &events(1, 100))
            .await,
        S::BadEventFilterInvalid
    );
    let first = it
        .ok(&line, "AddPublishedEvents", &events(1, 1))
        .await
        .remove(0);
    assert_eq!(
        it.refused(&top, "AddPublishedEvents", &events(1, 1)).await,
        S::BadNodeIdExists
    );
    let longer = inputs![
        first.clone(),
        vec!["a", "b"],
        vec![false; 2],
        vec![operand(1), operand(2)]
    ];
    let (first, second) = (
        version(&first),
        version(&it.ok(&alarms, "ModifyFieldSelection", longer).await[0]),
    );
    assert!(
        second.major_version == first.major_version && second.minor_version > first.minor_version
    );

    let elsewhere = inputs![it.id(&alarms)];
    assert_eq!(
        it.refused(&top, "RemovePublishedDataSet", elsewhere).await,
        S::BadNodeIdUnknown
    );
    it.ok(&top, "RemoveDataSetFolder", &made).await;
    assert!(folders(&it.editor.document(), false).is_empty());
    assert_eq!(
        it.editor.document().published_data_sets,
        cell().published_data_sets
    );
}

#[tokio::test]
async fn a_reader_shares_the_targets_of_its_standalone_dataset() {
    let (it, [cell, ..], top) = (client(), elements(), E::SubscribedFolder(vec![]));
    let readers = E::ReaderGroup("cell".into(), "in".into());
    let reader = E::Reader("cell".into(), "in".into(), "r".into());
    let mut standalone = ua::StandaloneSubscribedDataSetDataType {
        name: "Wanted".into(),
        ..Default::default()
    };
    standalone.data_set_meta_data.fields = Some(vec![ua::FieldMetaData::default()]);
    let connected = |name: &str| ua::DataSetReaderDataType {
        name: name.into(),
        subscribed_data_set: ExtensionObject::new(ua::StandaloneSubscribedDataSetRefDataType {
            data_set_name: "Wanted".into(),
        }),
        ..Default::default()
    };
    let group = ua::ReaderGroupDataType {
        name: "in".into(),
        ..Default::default()
    };
    it.ok(&cell, "AddReaderGroup", inputs![group]).await;
    let made = it
        .ok(&top, "AddSubscribedDataSet", inputs![standalone])
        .await;
    it.ok(&readers, "AddDataSetReader", inputs![connected("r")])
        .await;
    assert_eq!(
        it.refused(&readers, "AddDataSetReader", inputs![connected("s")])
            .await,
        S::BadInvalidState
    );

    let target = |node: u32, range: &str| ua::FieldTargetDataType {
        target_node_id: NodeId::new(5, node),
        write_index_range: range.parse().unwrap(),
        ..Default::default()
    };
    let zero = ua::ConfigurationVersionDataType::default();
    let targets = inputs![
        zero.clone(),
        vec![
            target(1, "0:1"),
            target(1, "2"),
            target(1, "1"),
            target(100, "")
        ]
    ];
    assert_eq!(
        it.refused(&reader, "AddTargetVariables", targets).await,
        S::BadInvalidState
    );
    let results = vec![S::Good, S::Good, S::BadInvalidState, S::BadNodeIdUnknown];
    assert_eq!(
        it.ok(&reader, "CreateTargetVariables", targets).await,
        inputs![results]
    );
    let removed = it
        .ok(
            &reader,
            "RemoveTargetVariables",
            inputs![zero, vec![0_u32, 2]],
        )
        .await;
    assert_eq!(removed, inputs![vec![S::Good, S::BadInvalidArgument]]);
    let held = || {
        all(&it.editor.document().subscribed_data_sets)[0]
            .subscribed_data_set
            .clone()
    };
    let target_variables = Some(vec![target(1, "2")]);
    assert_eq!(
        held().inner_as(),
        Some(&ua::TargetVariablesDataType { target_variables })
    );
    let mirror = it
        .ok(&reader, "CreateDataSetMirror", inputs!["M", Variant::Empty])
        .await;
    assert_eq!(mirror, inputs![it.id(&E::Mirror("M".into()))]);
    assert!(held().inner_is::<ua::SubscribedDataSetMirrorDataType>());
    it.ok(&top, "RemoveSubscribedDataSet", &made).await;
    assert_eq!(
        it.refused(&reader, "Enable", &[]).await,
        S::BadNodeIdUnknown
    );
}

#[tokio::test]
async fn priority_entries_are_added_and_deleted() {
    let (it, table) = (client(), E::PriorityTable("eth1".into()));
    let (add, delete) = ("AddPriorityMappingEntry", "DeletePriorityMappingEntry");
    let (entry, key) = (
        inputs!["cat", "high", 6_u8, u32::MAX],
        inputs!["cat", "high"],
    );
    it.ok(&table, add, entry).await;
    assert_eq!(
        priority_table(&it.editor.document(), "eth1")[0].priority_value_pcp,
        6
    );
    assert!(priority_table(&it.editor.document(), "").is_empty());
    assert_eq!(
        it.refused(&table, add, entry).await,
        S::BadIndexRangeInvalid
    );
    assert_eq!(
        it.refused(&table, add, inputs!["cat", "x", 8_u8, 0_u32])
            .await,
        S::BadInvalidArgument
    );
    it.ok(&table, delete, key).await;
    assert_eq!(
        it.refused(&table, delete, key).await,
        S::BadBrowseNameInvalid
    );
}

#[tokio::test]
async fn a_change_is_worked_out_anew_after_a_reload() {
    let editor = Editor::default();
    let it = Client::of(&editor);
    let supervisor = async {
        let stale = editor.next_proposal().await.unwrap();
        editor.publish(cell(), 1);
        stale.verdict.send(Err(Proposal::STALE.into())).unwrap();
        let fresh = editor.next_proposal().await.unwrap();
        fresh.verdict.send(Ok(())).unwrap();
        all(&fresh.document.connections).len()
    };
    let add = inputs![connection("press")];
    assert_eq!(
        tokio::join!(it.ok(&E::Root, "AddConnection", add), supervisor).1,
        2
    );
}
