use opcua_types::{self as ua, QualifiedName};
use taktgate_edit::{Change, Document, Fate, FormatError, Stored, Tree};

use crate::rig::{all, cell, connection, group, motion, writer};

fn tree(change: impl FnOnce(&mut Document)) -> Tree {
    let mut document = cell();
    change(&mut document);
    Tree::of(document).unwrap()
}

fn with_motion(change: impl FnOnce(&mut ua::WriterGroupDataType)) -> Tree {
    tree(|it| {
        change(
            &mut it.connections.as_mut().unwrap()[0]
                .writer_groups
                .as_mut()
                .unwrap()[0],
        )
    })
}

fn changes(to: &Tree) -> Vec<Change> {
    Change::between(&tree(|_| ()), to)
}

#[test]
fn the_files_win_only_the_parameters_that_they_have_changed_since() {
    let stored = changes(&with_motion(|it| {
        (it.enabled, it.publishing_interval) = (false, 5.0)
    }));
    assert_eq!(stored[0].parameters(), ["enabled", "publishing_interval"]);
    let outcome = |files: Tree| {
        let (tree, mut fates) = files.with(&stored, |_| None);
        let group = motion(&tree.document()).clone();
        (
            group.enabled,
            group.publishing_interval,
            group.priority,
            fates.remove(0),
        )
    };
    assert_eq!(
        outcome(with_motion(|it| it.priority = 3)),
        (false, 5.0, 3, Fate::InForce)
    );
    let partly = Fate::PartlyOverridden("the files have changed publishing_interval since".into());
    assert_eq!(
        outcome(with_motion(|it| it.publishing_interval = 20.0)),
        (false, 20.0, 0, partly)
    );
    let (without, fates) = tree(|it| it.connections = None).with(&stored, |_| None);
    assert!(without.document().connections.is_none() && matches!(fates[..], [Fate::Overridden(_)]));
}

#[test]
fn a_removal_spares_what_the_files_have_added_since_and_an_addition_needs_its_parent() {
    let removal = changes(&tree(|it| it.connections = None));
    let kinds: Vec<_> = removal.iter().map(|it| it.element().kind()).collect();
    assert_eq!(kinds, ["writer", "writer_group", "connection"]);
    assert!(
        removal
            .iter()
            .all(|it| it.is_vital() && it.concerns("cell") && !it.concerns("cel"))
    );
    assert!(
        tree(|_| ())
            .with(&removal, |_| None)
            .0
            .document()
            .connections
            .is_none()
    );
    let more = with_motion(|it| {
        it.data_set_writers
            .as_mut()
            .unwrap()
            .push(writer("new", 2, "Axis"))
    });
    let (rest, fates) = more.with(&removal, |_| None);
    assert_eq!(
        all(&motion(&rest.document()).data_set_writers),
        [writer("new", 2, "Axis")]
    );
    assert!(matches!(
        fates[..],
        [Fate::InForce, Fate::Overridden(_), Fate::Overridden(_)]
    ));

    let addition = changes(&more);
    let orphaned = tree(|it| it.connections = None).with(&addition, |_| None).1;
    assert_eq!(
        orphaned,
        [Fate::Unfit(
            "there is no writer_group \"cell/motion\"".into()
        )]
    );
    assert!(matches!(
        more.with(&addition, |_| None).1[..],
        [Fate::Overridden(_)]
    ));
}

#[test]
fn a_group_does_not_run_while_the_change_that_secures_it_is_left_out() {
    use ua::MessageSecurityMode::{None as Clear, Sign, SignAndEncrypt};
    for (files, wanted, runs) in [
        (Clear, Sign, false),
        (Sign, SignAndEncrypt, false),
        (SignAndEncrypt, Sign, true),
        (Sign, Clear, true),
        (Clear, Clear, true),
    ] {
        let files = with_motion(|it| it.security_mode = files);
        let changed = with_motion(|it| (it.security_mode, it.priority) = (wanted, 1));
        let stored = Change::between(&files, &changed);
        assert!(files.with(&stored, |_| None).0 == changed);
        let (left, _) = files.with(&stored, |_| Some("unfit".into()));
        assert_eq!(motion(&left.document()).enabled, runs);
    }
}

#[test]
fn a_security_group_is_never_left_out_for_a_moment() {
    let group = ua::SecurityGroupDataType {
        name: "press".into(),
        ..Default::default()
    };
    let added = changes(&tree(|it| {
        it.security_groups = Some(vec![group]);
        it.connections.as_mut().unwrap().push(connection("other"));
    }));
    let vital: Vec<_> = added.iter().map(Change::is_vital).collect();
    assert_eq!(vital, [true, false]);
}

#[test]
fn a_value_that_is_not_a_number_is_no_change() {
    let odd = || with_motion(|it| it.keep_alive_time = f64::NAN);
    assert!(Change::between(&odd(), &odd()).is_empty());
}

#[test]
fn the_store_keeps_what_is_persisted_and_notices_any_damage() {
    let volatile = ua::PubSubConnectionDataType {
        connection_properties: Some(vec![ua::KeyValuePair {
            key: QualifiedName::new(0, "NotPersisted"),
            value: true.into(),
        }]),
        writer_groups: Some(vec![group("g", 1)]),
        ..connection("volatile")
    };
    let changes = changes(&tree(|it| {
        it.enabled = false;
        let connections = it.connections.as_mut().unwrap();
        connections[0].writer_groups.as_mut().unwrap()[0].data_set_writers = None;
        connections.extend([connection("kept"), volatile]);
    }));
    let mut stored = Stored {
        version: 7,
        changes,
    };
    let bytes = stored.encode().unwrap();
    assert_eq!(stored.changes.len(), 5);
    stored.changes.truncate(3);
    assert_eq!(Stored::decode(&bytes), Ok(stored));
    for at in 0..bytes.len() {
        let mut altered = bytes.clone();
        altered[at] ^= 1;
        assert!(Stored::decode(&altered).is_err() && Stored::decode(&bytes[..at]).is_err());
    }
    assert_eq!(
        Stored::decode(b"taktgate changes 2\n"),
        Err(FormatError::Newer(2))
    );
}
