//! Reading and changing a sample by path, and as JSON.

use serde_json::json;
use taktgate_xtypes::{
    Bitfield, BitsetType, DynamicData, Encapsulation, Equivalence, Primitive, StructType, Type,
    TypeAnnotations, TypeObjects, Value,
};

use crate::build::*;
use crate::vectors::assemble;

fn varied() -> Type {
    let field = |name: &str, position, bits, holder| Bitfield {
        name: name.into(),
        position,
        bits,
        holder,
    };
    let bits = BitsetType {
        name: "Bits".into(),
        fields: vec![
            field("on", 0, 1, Primitive::Boolean),
            field("trim", 6, 4, Primitive::Int8),
        ],
        annotations: TypeAnnotations::default(),
    };
    let point = StructType {
        name: "Point".into(),
        ..record("x", [I16])
    };
    let pick = union(false, U32, &[(&[1], U8), (&[4_000_000_000], STRING)]);
    let members = [
        array(U8, &[2, 2]),
        sequence(U8, 1),
        I32.map(STRING, None),
        point.into(),
        pick,
        bits.into(),
        bitmask(8, "A B", 0..),
    ];
    let mut ty = record("grid list map ?point pick bits mask", members);
    let said = &mut ty.members[5].annotations;
    (said.unit, said.max) = (Some("mm".into()), Some("9".into()));
    ty.into()
}

#[test]
fn every_kind_of_part_can_be_set_and_read() {
    let mut data = DynamicData::new(varied()).unwrap();
    for (path, text) in [
        ("grid[1][0]", "3"),
        ("list[0]", "4"),
        ("map[a.b]", "5"),
        ("point.x", "-6"),
        ("pick.m1", "seven"),
        ("bits.trim", "-2"),
        ("mask.B", "true"),
    ] {
        data.set_text(path, text).unwrap();
        let part = data.get(path).unwrap();
        assert_eq!(Some(part.value()), part.ty().parse_value(text).as_ref());
    }
    let expected = json!({
        "grid": [[0, 0], [3, 0]], "list": [4], "map": [["a.b", 5]], "point": {"x": -6},
        "pick": {"discriminator": 4_000_000_000_u32, "value": "seven"},
        "bits": {"on": false, "trim": -2}, "mask": ["B"],
    });
    assert_eq!(data.to_json(), expected);
    assert_eq!(varied().from_json(&expected).as_ref(), Ok(data.value()));
    assert_eq!(
        data.get("bits").unwrap().value(),
        &Value::Bitmask(0b11_1000_0000)
    );

    let learnt = assemble(
        TypeObjects::of(&varied())
            .unwrap()
            .list(Equivalence::Complete),
    );
    assert_eq!(learnt, varied());
    let payload = data.encode(Encapsulation::ALL[0]).unwrap();
    assert_eq!(DynamicData::decode(learnt, &payload).as_ref(), Ok(&data));

    data.clear("point").unwrap();
    data.set("pick.discriminator", Value::UInt32(1)).unwrap();
    assert_eq!(
        (data.item_count(), data.get("pick.m0").unwrap().to_json()),
        (6, json!(0))
    );
}

#[test]
fn a_refused_change_leaves_the_sample_as_it_was() {
    let mut data = DynamicData::new(varied()).unwrap();
    let before = data.clone();
    for (path, text, expected) in [
        ("point.y", "1", "point.y: `Point` has no part \"y\""),
        ("point.x", "40000", "point.x: expected a value of `int16`"),
        (
            "list[1]",
            "1",
            "list[1]: `sequence<uint8, 1>` has no room for it",
        ),
        ("bits.trim", "8", "bits.trim: `Bits` has no room for it"),
        ("grid[0", "1", "grid[0: this is not a path"),
    ] {
        assert_eq!(data.set_text(path, text).unwrap_err().to_string(), expected);
    }
    assert!(data.set("list", Value::Absent).is_err());
    assert_eq!(data, before);
    let error = varied()
        .from_json(&json!({"grid": [[0, 0], [0, 256]]}))
        .unwrap_err();
    assert_eq!(error.to_string(), "grid[1][1]: expected a value of `uint8`");
}
