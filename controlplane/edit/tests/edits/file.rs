use opcua_types::{
    self as ua, ByteString, ExtensionObject, PubSubConfigurationRefMask as M, StatusCode as S,
    Variant,
};
use taktgate_edit::{Document, Editor, Element, Element::File as FILE, Refusal};
use taktgate_part14::File;

use crate::rig::{Client, UDP, all, cell, connection, group, inputs, motion, writer};

impl Client {
    async fn open(&self, mode: u8) -> Variant {
        self.ok(&FILE, "Open", inputs![mode]).await.remove(0)
    }

    /// ChangesApplied, ReferencesResults and ConfigurationValues.
    async fn update(
        &self,
        document: &Document,
        complete: bool,
        references: &[(M, [u16; 3])],
    ) -> (bool, Vec<S>, Vec<ua::PubSubConfigurationValueDataType>) {
        let reference =
            |&(configuration_mask, [connection_index, group_index, element_index]): &(
                M,
                [u16; 3],
            )| {
                ua::PubSubConfigurationRefDataType {
                    configuration_mask,
                    element_index,
                    connection_index,
                    group_index,
                }
            };
        let references: Vec<_> = references.iter().map(reference).collect();
        let bytes = taktgate_part14::encode(&File::new(document, vec![]).unwrap()).unwrap();
        // The old content stays behind a shorter one.
        let handle = self.open(3).await;
        self.ok(
            &FILE,
            "Write",
            inputs![handle.clone(), ByteString::from(bytes)],
        )
        .await;
        let outputs = self
            .ok(
                &FILE,
                "CloseAndUpdate",
                inputs![handle, complete, references],
            )
            .await;
        let [applied, results, values, _] = outputs.try_into().unwrap();
        (
            applied == true.into(),
            results.try_cast_to().unwrap(),
            values.try_cast_to().unwrap(),
        )
    }
}

#[tokio::test]
async fn handles_are_exclusive_for_writing_bounded_and_end_with_their_session() {
    let editor = Editor::detached(cell());
    let (a, b) = (Client::of(&editor), Client::of(&editor));
    assert_eq!(
        a.refused(&FILE, "Open", inputs![2_u8]).await,
        S::BadInvalidArgument
    );
    let handle = a.open(1).await;
    let h = || handle.clone();
    assert_eq!(
        b.refused(&FILE, "Open", inputs![3_u8]).await,
        S::BadNotWritable
    );
    assert_eq!(
        b.refused(&FILE, "Read", inputs![h(), 1]).await,
        S::BadInvalidArgument
    );
    assert_eq!(
        a.refused(&FILE, "Read", inputs![h(), 0]).await,
        S::BadInvalidArgument
    );
    assert_eq!(
        a.refused(&FILE, "Write", inputs![h(), ByteString::null()])
            .await,
        S::BadInvalidState
    );
    let none = inputs![h(), true, Variant::Empty];
    assert_eq!(
        a.refused(&FILE, "CloseAndUpdate", none).await,
        S::BadInvalidState
    );
    let bytes: ByteString = a
        .ok(&FILE, "Read", inputs![h(), i32::MAX])
        .await
        .remove(0)
        .try_cast_to()
        .unwrap();
    let file = taktgate_part14::decode(bytes.as_ref()).unwrap();
    assert_eq!((file.document, &*file.namespaces[0]), (cell(), "urn:1"));
    a.ok(&FILE, "SetPosition", inputs![h(), u64::MAX]).await;
    assert_eq!(
        a.ok(&FILE, "GetPosition", inputs![h()]).await,
        inputs![editor.file_size(&a.space)]
    );
    for _ in 0..3 {
        a.open(1).await;
    }
    assert_eq!(
        a.refused(&FILE, "Open", inputs![1_u8]).await,
        S::BadResourceUnavailable
    );
    assert_eq!(editor.open_count(), 4);
    drop(a);

    let (c, handle) = (Client::of(&editor), b.open(6).await);
    assert_eq!(
        c.refused(&FILE, "Open", inputs![1_u8]).await,
        S::BadNotReadable
    );
    let huge = inputs![
        handle.clone(),
        ByteString::from(vec![0; taktgate_part14::MAX_SIZE + 1])
    ];
    assert_eq!(
        b.refused(&FILE, "Write", huge).await,
        S::BadResourceUnavailable
    );
    // The other session's method waits for the file.
    let junk = inputs![
        handle,
        true,
        vec![ua::PubSubConfigurationRefDataType::default()]
    ];
    let both = tokio::join!(biased; c.ok(&Element::Root, "Disable", &[]), b.refused(&FILE, "CloseAndUpdate", junk));
    assert_eq!(
        (both.1, editor.open_count(), editor.document().enabled),
        (S::BadTypeMismatch, 0, false)
    );
}

#[tokio::test]
async fn reserved_ids_are_their_sessions_until_it_ends() {
    let editor = Editor::detached(cell());
    let (a, b, cell) = (
        Client::of(&editor),
        Client::of(&editor),
        Element::Connection("cell".into()),
    );
    let reserved = a.ok(&FILE, "ReserveIds", inputs![UDP, 2_u16, 1_u16]).await;
    assert_eq!(
        reserved,
        inputs![1_u64, vec![0x8001_u16, 0x8002], vec![0x8000_u16]]
    );
    let json = UDP.replace("udp-uadp", "mqtt-json");
    assert_eq!(
        b.ok(&FILE, "ReserveIds", inputs![json, 1_u16, 0_u16]).await[..2],
        *inputs!["1", vec![0x8003_u16]]
    );
    assert_eq!(
        b.refused(&FILE, "ReserveIds", inputs![UDP, 0x8000_u16, 0_u16])
            .await,
        S::BadResourceUnavailable
    );
    let second = inputs![group("b", 0x8002)];
    assert_eq!(
        b.refused(&cell, "AddWriterGroup", second).await,
        S::BadInvalidArgument
    );
    a.ok(&cell, "AddWriterGroup", inputs![group("a", 0x8001)])
        .await;
    drop(a);
    b.ok(&cell, "AddWriterGroup", second).await;
}

#[tokio::test]
async fn an_update_adds_matches_modifies_and_removes() {
    let it = Client::of(&Editor::detached(cell()));
    let mut file = cell();
    let unnamed = ua::WriterGroupDataType {
        data_set_writers: Some(vec![writer("", 0, "Axis")]),
        publishing_interval: 20.0,
        ..group("", 0)
    };
    let connections = file.connections.as_mut().unwrap();
    connections[0].writer_groups.as_mut().unwrap()[0].priority = 9;
    for name in ["", "absent"] {
        let writer_groups = Some(vec![unnamed.clone()]);
        connections.push(ua::PubSubConnectionDataType {
            writer_groups,
            ..connection(name)
        });
    }
    file.security_groups = Some(vec![ua::SecurityGroupDataType::default()]);
    let (key, value) = (ua::QualifiedName::new(1, "Owner"), Variant::from("me"));
    file.configuration_properties = Some(vec![ua::KeyValuePair { key, value }]);
    let cases = [
        (M::ElementAdd | M::ReferenceWriter, [1, 0, 0], S::Good),
        (
            M::ElementAdd | M::ElementMatch | M::ReferenceWriterGroup,
            [1, 0, 0],
            S::Good,
        ),
        (M::ElementMatch | M::ReferenceConnection, [1, 0, 0], S::Good),
        (
            M::ElementModify | M::ReferenceWriterGroup,
            [0, 0, 0],
            S::Good,
        ),
        (M::ElementAdd | M::ReferenceWriter, [0, 0, 0], S::Good),
        (M::ElementRemove | M::ReferenceWriter, [0, 0, 0], S::Good),
        (
            M::ElementAdd | M::ReferencePubDataset,
            [0, 0, 0],
            S::BadBrowseNameDuplicated,
        ),
        (
            M::ElementModify | M::ReferenceConnection,
            [2, 0, 0],
            S::BadNoMatch,
        ),
        (
            M::ElementAdd | M::ReferenceWriterGroup,
            [2, 0, 0],
            S::BadNotFound,
        ),
        (
            M::ElementAdd | M::ReferenceWriter,
            [0, 0, 1],
            S::BadInvalidArgument,
        ),
        (
            M::ElementMatch | M::ReferenceWriter,
            [1, 0, 0],
            S::BadInvalidArgument,
        ),
        (
            M::ElementAdd | M::ElementRemove | M::ReferenceWriter,
            [0; 3],
            S::BadInvalidArgument,
        ),
        (
            M::ElementAdd | M::ReferenceWriter | M::ReferenceWriterGroup,
            [0; 3],
            S::BadInvalidArgument,
        ),
        (
            M::ElementAdd | M::ReferenceSecurityGroup,
            [0; 3],
            S::BadUserAccessDenied,
        ),
    ];
    let (references, expected) = (cases.map(|it| (it.0, it.1)), cases.map(|it| it.2).to_vec());
    assert_eq!(
        it.update(&file, true, &references).await,
        (false, expected.clone(), vec![])
    );
    assert_eq!(*it.editor.document(), cell());

    let (applied, results, values) = it.update(&file, false, &references).await;
    let values: Vec<_> = values
        .iter()
        .map(|it| (it.name.as_ref(), it.identifier.as_f64().unwrap()))
        .collect();
    assert_eq!((applied, results), (true, expected));
    assert_eq!(
        values,
        [
            ("writer_1", 32768.0),
            ("writer_group_1", 32769.0),
            ("cell", 7.0)
        ]
    );
    let now = it.editor.document();
    assert_eq!(
        (
            motion(&now).priority,
            all(&motion(&now).data_set_writers).len()
        ),
        (9, 1)
    );
    assert_eq!(now.configuration_properties, file.configuration_properties);
    assert_eq!(all(&all(&now.connections)[0].writer_groups).len(), 2);
}

#[tokio::test]
async fn a_group_with_a_group_header_cannot_be_matched() {
    let mut document = cell();
    let groups = document.connections.as_mut().unwrap()[0]
        .writer_groups
        .as_mut()
        .unwrap();
    groups[0].message_settings = ExtensionObject::new(ua::UadpWriterGroupMessageDataType {
        network_message_content_mask: ua::UadpNetworkMessageContentMask::GroupHeader,
        ..Default::default()
    });
    let it = Client::of(&Editor::detached(document.clone()));
    let wanted = &mut document.connections.as_mut().unwrap()[0]
        .writer_groups
        .as_mut()
        .unwrap()[0];
    (wanted.name, wanted.writer_group_id) = (ua::UAString::null(), 0);
    let reference = (M::ElementMatch | M::ReferenceWriterGroup, [0; 3]);
    assert_eq!(
        it.update(&document, false, &[reference]).await.1,
        [S::BadInvalidState]
    );
}

#[tokio::test]
async fn a_dataset_is_at_most_32_folders_deep() {
    let it = Client::of(&Editor::detached(cell()));
    let reference = (M::ElementModify | M::ReferencePubDataset, [0; 3]);
    for (depth, status) in [(33, S::BadInvalidArgument), (32, S::Good)] {
        let mut file = cell();
        file.published_data_sets.as_mut().unwrap()[0].data_set_folder =
            Some(vec!["a".into(); depth]);
        assert_eq!(it.update(&file, true, &[reference]).await.1, [status]);
    }
}

#[tokio::test]
async fn what_the_supervisor_refuses_is_traced_to_its_reference() {
    let editor = Editor::default();
    let it = Client::of(&editor);
    let supervisor = async {
        while let Some(proposal) = editor.next_proposal().await {
            let bad = all(&proposal.document.connections)
                .iter()
                .any(|it| it.name == "bad");
            if !bad && !proposal.trial {
                editor.publish(proposal.document, 1);
            }
            let verdict = if bad {
                Err(Refusal::from(S::BadOutOfRange))
            } else {
                Ok(())
            };
            proposal.verdict.send(verdict).unwrap();
        }
    };
    let mut file = Document::default();
    let connections = file
        .connections
        .insert(["a", "bad", "c"].map(connection).into());
    connections[1].writer_groups = Some(vec![group("g", 1)]);
    let mut references = vec![(M::ElementAdd | M::ReferenceWriterGroup, [1, 0, 0])];
    references.extend((0..3).map(|at| (M::ElementAdd | M::ReferenceConnection, [at, 0, 0])));
    let client = async {
        for (complete, count) in [(true, 0), (false, 2)] {
            let (applied, results, _) = it.update(&file, complete, &references).await;
            assert_eq!(
                results,
                [S::BadNotFound, S::Good, S::BadOutOfRange, S::Good]
            );
            assert_eq!(
                (applied, all(&editor.document().connections).len()),
                (!complete, count)
            );
        }
    };
    tokio::select! {
        () = client => {}
        () = supervisor => unreachable!(),
    }
}
