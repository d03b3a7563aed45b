//! Matching by type, and the TypeLookup service between our own participants.

use taktgate_rtps::*;
use taktgate_xtypes::{Extensibility, Member, Primitive, StructType, Type};

use crate::link::{Faults, ms};
use crate::network::{Network, config, endpoint, kinds};

const WRITER: EntityId = EntityId::writer(1, false);
const READER: EntityId = EntityId::reader(1, false);

fn structure(name: &str, types: impl IntoIterator<Item = Type>) -> Type {
    let members = (0..)
        .zip(types)
        .map(|(id, ty)| Member::new(format!("m{id}"), id, ty));
    Type::from(StructType {
        extensibility: Extensibility::Appendable,
        ..StructType::new(name, members.collect())
    })
}

/// It takes several requests to learn, and has `last` at the end of its innermost type.
fn nested(last: Option<Primitive>) -> Type {
    let inner = structure(
        "Inner",
        [Primitive::Int32].into_iter().chain(last).map(Type::from),
    );
    let parts = (0..20).map(|n| structure(&format!("Part{n}"), [inner.clone()]));
    structure("Outer", parts)
}

fn add(
    network: &mut Network,
    node: usize,
    entity: EntityId,
    ty: &Type,
    adjust: fn(&mut LocalEndpoint),
) {
    let mut endpoint = endpoint(entity, "t");
    endpoint.qos.representations = vec![Qos::XCDR2];
    adjust(&mut endpoint);
    let participant = &mut network.nodes[node].participant;
    participant
        .add_typed_endpoint(network.now, endpoint, Typing::of(ty).unwrap())
        .unwrap();
}

/// What the writer's and the reader's participants make of each other: nothing for a match.
fn verdicts(faults: Faults, types: [&Type; 2], adjust: [fn(&mut LocalEndpoint); 2]) -> [String; 2] {
    let mut network = Network::new(faults, [config(1), config(2)]);
    add(&mut network, 0, WRITER, types[0], adjust[0]);
    add(&mut network, 1, READER, types[1], adjust[1]);
    network.run(ms(9000));
    [0, 1].map(|node| {
        let verdicts = network
            .events(node)
            .into_iter()
            .filter_map(|event| match event {
                Event::Matched { .. } => Some(String::new()),
                Event::Incompatible { reason, .. } => Some(reason),
                _ => None,
            });
        let [only] = &verdicts.collect::<Vec<_>>()[..] else {
            panic!("not one verdict")
        };
        only.clone()
    })
}

#[test]
fn an_evolved_type_matches_under_another_name_despite_loss() {
    for seed in 0..20 {
        let types = [&nested(Some(Primitive::Octet)), &nested(None)];
        let adjust = [
            |it: &mut LocalEndpoint| it.type_name = "Other".into(),
            |_: &mut _| {},
        ];
        assert_eq!(
            verdicts(Faults::nasty(seed), types, adjust),
            ["", ""],
            "{seed}"
        );
    }
}

#[test]
fn both_sides_name_the_member_at_fault() {
    let [short, long] = [Primitive::Float32, Primitive::Float64].map(|last| nested(Some(last)));
    let reason = r#"type: member "m0.m0.m1": the writer has `double`, the reader `float`"#;
    assert_eq!(
        verdicts(Faults::default(), [&long, &short], [|_| {}; 2]),
        [reason; 2]
    );
    let by_name = [
        |it: &mut LocalEndpoint| it.qos.type_information = false,
        |_: &mut _| {},
    ];
    assert_eq!(
        verdicts(Faults::default(), [&long, &short], by_name),
        ["", ""]
    );
}

#[test]
fn the_policy_of_the_reader_holds_on_both_sides() {
    let types = [&nested(Some(Primitive::Octet)), &nested(None)];
    let strict = [
        |_: &mut _| {},
        |it: &mut LocalEndpoint| it.qos.type_consistency.coercion = false,
    ];
    let reason = r#"type: member "m0.m0.m1": the reader's type lacks it"#;
    assert_eq!(verdicts(Faults::default(), types, strict), [reason; 2]);
    let forced = [
        |it: &mut LocalEndpoint| it.qos.type_information = false,
        |it: &mut LocalEndpoint| it.qos.type_consistency.force_type_validation = true,
    ];
    let verdicts = verdicts(Faults::default(), types, forced);
    assert!(
        verdicts
            .iter()
            .all(|it| it.contains("forces its validation")),
        "{verdicts:?}"
    );
}

#[test]
fn a_wanted_type_is_learnt_with_no_endpoint_even_if_one_reply_cannot_hold_it() {
    let wide = |name: &str| structure(name, vec![Primitive::Int16.into(); 1500]);
    let ty = structure("Large", ["A", "B", "C"].map(wide));
    let mut network = Network::new(Faults::default(), [config(1), config(2)]);
    add(&mut network, 0, WRITER, &ty, |_| {});
    network.run(ms(1000));
    assert_eq!(kinds(&network.events(1)), ["found"]);
    network.nodes[1]
        .participant
        .want_types(Wanted::Topic("t".into()));
    network.run(ms(1000));
    let [
        Event::TypeLearnt {
            remote, ty: learnt, ..
        },
    ] = &network.events(1)[..]
    else {
        panic!("the type is not learnt once");
    };
    assert_eq!(learnt.as_ref(), Ok(&ty));
    assert_eq!(
        network.nodes[1].participant.remote_type(*remote),
        Some(Ok(ty))
    );
    let huge = structure("Huge", vec![Primitive::Int16.into(); 3000]);
    assert!(Typing::of(&huge).is_err());
}

#[test]
fn a_peer_that_never_answers_is_matched_by_name_in_the_end() {
    let mut network = Network::new(Faults::default(), [config(1), config(2)]);
    add(&mut network, 0, WRITER, &nested(None), |_| {});
    network.run(ms(1000));
    network.nodes[0].deaf = true;
    add(
        &mut network,
        1,
        READER,
        &nested(Some(Primitive::Octet)),
        |_| {},
    );
    network.run(ms(4900));
    assert_eq!(kinds(&network.events(1)), ["found"]);
    network.run(ms(200));
    assert_eq!(kinds(&network.events(1)), ["learnt", "matched"]);
}
