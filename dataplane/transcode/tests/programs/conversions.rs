//! Maps, constants, conversions and headers on users' types, and what is refused.

use serde_json::{Value as Json, json};
use taktgate_transcode::{
    Binding, Encoded, Envelope, Fault, Literal, Mapped, Member as Header, Members, Stamps, ToDds,
    ToUadp, derive_dataset,
};
use taktgate_uadp::{
    BuiltinType as B, DataSet, DataSetFieldContentMask as Mask, DateTime, Field, FieldEncoding,
    PublisherIdRef, Quirks, StructureKind,
};
use taktgate_xtypes::{
    Encapsulation, EnumType, Extensibility, Library, Member, Primitive as P, Representation,
    StructType, Type,
};

use crate::reference::dataset;
use crate::short::{bytes, enumeration, field, structure};

const TEXT: Type = Type::String { bound: None };

/// A name that ends in `?` is optional, and one in `!` a key.
fn record<const N: usize>(name: &str, members: [(&str, Type); N]) -> StructType {
    let members = (0..).zip(members).map(|(id, (name, ty))| Member {
        optional: name.ends_with('?'),
        key: name.ends_with('!'),
        ..Member::new(name.trim_end_matches(['?', '!']), id, ty)
    });
    StructType {
        extensibility: Extensibility::Mutable,
        ..StructType::new(name, members.collect())
    }
}

fn time() -> Type {
    record(
        "Time",
        [("sec", P::Int32.into()), ("nanosec", P::UInt32.into())],
    )
    .into()
}

fn mode() -> Type {
    EnumType::new(
        "Mode",
        vec![("MODE_OFF".into(), 0), ("MODE_AUTO".into(), 1)],
    )
    .into()
}

fn mapped<const N: usize>(ty: StructType, map: [(&str, Mapped); N]) -> Binding {
    Binding {
        ty: ty.into(),
        map: Some(map.map(|(target, source)| (target.into(), source)).into()),
    }
}

fn path(text: &str) -> Mapped {
    Mapped::Path(text.into())
}

fn header(name: &str) -> Option<Header> {
    Some(Header {
        name: name.into(),
        key: false,
    })
}

fn sample(
    dataset: &DataSet,
    sides: (&Binding, &Members),
    (encoding, body): (FieldEncoding, &str),
    envelope: &Envelope<'_>,
) -> Result<Json, Fault> {
    let program = ToDds::bind(dataset, sides, Representation::Xcdr2, Quirks::empty()).unwrap();
    let mut out = [0; 512];
    let moved = program.run(encoding, &bytes(body), envelope, &mut out)?;
    let ty = Type::Struct(sides.0.ty.clone());
    Ok(ty.to_json(&ty.decode(&out[..moved.written]).unwrap()))
}

fn raw_sample(dataset: &DataSet, binding: &Binding, body: &str) -> Result<Json, Fault> {
    let (sides, body) = (
        (binding, &Members::default()),
        (FieldEncoding::RawData, body),
    );
    sample(dataset, sides, body, &Envelope::default())
}

fn body(
    dataset: &DataSet,
    sides: (&Binding, &Members),
    mask: Mask,
    sample: &Json,
) -> Result<(Vec<u8>, Encoded), Fault> {
    let ty = Type::Struct(sides.0.ty.clone());
    let payload = ty
        .encode(&ty.from_json(sample).unwrap(), Encapsulation::KEY_HASH)
        .unwrap();
    let mut out = [0; 512];
    let encoded =
        (ToUadp::bind(dataset, sides, mask).unwrap()).run(&payload, Stamps::default(), &mut out)?;
    Ok((out[..encoded.len].into(), encoded))
}

fn raw_body(dataset: &DataSet, binding: &Binding, sample: &Json) -> Result<Vec<u8>, Fault> {
    body(
        dataset,
        (binding, &Members::default()),
        Mask::RAW_DATA,
        sample,
    )
    .map(|it| it.0)
}

#[test]
fn numbers_widen_and_times_enumerations_and_guids_convert() {
    let fields = dataset([
        Field::new("Count", B::Int16),
        Field::new("MotorSpeed", B::Float),
        Field::new("level", B::UInt32),
        Field::new("at", B::DateTime),
        Field::new("mode", enumeration("M", &[("Off", 4), ("Auto", 7)])),
        Field::new("uuid", B::Guid),
    ]);
    let ty = |count: P, speed: P, level: P| {
        let members = [
            ("uuid", Type::from(P::Octet).array(vec![16])),
            ("mode", mode()),
            ("at", time()),
            ("level", level.into()),
            ("motor_speed", speed.into()),
            ("count", count.into()),
        ];
        Binding::by_name(record("T", members))
    };
    // 2001-09-09T01:46:40.0000005Z, which is 10^9 s after 1970.
    let ticks = hex::encode(126_444_736_000_000_005_i64.to_le_bytes());
    let raw =
        format!("feff 0000c03f ff000000 {ticks} 07000000 03020100 0504 0706 08090a0b0c0d0e0f");
    let mut value = json!({
        "count": -2, "motor_speed": 1.5, "level": 255.0, "mode": "MODE_AUTO",
        "at": { "sec": 1_000_000_000, "nanosec": 500 }, "uuid": Vec::from_iter(0..16),
    });
    let wider = ty(P::Int32, P::Float64, P::Float64);
    assert_eq!(raw_sample(&fields, &wider, &raw), Ok(value.clone()));
    let unlisted = raw.replace(" 07000000", " 01000000");
    assert_eq!(
        raw_sample(&fields, &wider, &unlisted),
        Err(Fault::UnknownEnumValue)
    );
    let past_2038 = raw.replace(&ticks, &hex::encode(i64::MAX.to_le_bytes()));
    assert_eq!(
        raw_sample(&fields, &wider, &past_2038),
        Err(Fault::BoundExceeded)
    );

    (value["level"], value["at"]["nanosec"]) = (json!(255), json!(599));
    let narrower = ty(P::Int8, P::Float32, P::UInt8);
    assert_eq!(raw_body(&fields, &narrower, &value), Ok(bytes(&raw)));
}

#[test]
fn a_map_has_nested_paths_indices_and_constants() {
    let pair = [Field::new("a", B::Byte), Field::new("b", B::Byte)];
    let fields = dataset([
        Field::new("x", B::Byte),
        Field::new("pair", structure("Pair", StructureKind::Plain, &pair)),
        field("phases", B::Byte, &[2], 0),
        field("name", B::String, &[], 2),
    ]);
    let octet = || Type::from(P::UInt8);
    let pose = record("Pose", [("at", octet().array(vec![3])), ("frame", TEXT)]);
    let mut ty = record(
        "T",
        [
            ("pose", pose.into()),
            ("last", octet()),
            ("mode", mode()),
            ("note?", TEXT),
            ("gain", octet()),
        ],
    );
    ty.members[4].annotations.default = Some("9".into());
    let to = [
        ("pose.at[0]", path("pair.b")),
        ("pose.at[2]", path("x")),
        ("pose.frame", Mapped::Constant(Literal::Text("base".into()))),
        ("last", path("phases[1]")),
        ("mode", Mapped::Constant(Literal::Text("auto".into()))),
    ];
    let value = json!({ "pose": { "at": [3, 0, 1], "frame": "base" }, "last": 5, "mode": "MODE_AUTO", "gain": 9 });
    let binding = mapped(ty.clone(), to);
    assert_eq!(
        raw_sample(&fields, &binding, "01 0203 02000000 0405 01000000 6100"),
        Ok(value.clone())
    );
    let short = raw_sample(&fields, &binding, "01 0203 01000000 0400 01000000 6100");
    assert_eq!(short, Err(Fault::TypeMismatch));

    let from = [
        ("x", path("pose.at[2]")),
        ("pair.a", Mapped::Constant(Literal::Integer(2))),
        ("pair.b", path("pose.at[0]")),
        ("phases[0]", path("gain")),
        ("phases[1]", path("last")),
        ("name", Mapped::Constant(Literal::Text("a".into()))),
    ];
    let expected = bytes("01 0203 02000000 0905 01000000 6100");
    assert_eq!(raw_body(&fields, &mapped(ty, from), &value), Ok(expected));
}

#[test]
fn matrices_and_maps_cross_both_ways() {
    let entry = [Field::new("key", B::Byte), Field::new("value", B::Int16)];
    let fields = dataset([
        field("grid", B::Byte, &[2, 2], 0),
        field(
            "table",
            structure("Entry", StructureKind::Plain, &entry),
            &[0],
            0,
        ),
    ]);
    let table = Type::from(P::Int16).map(P::UInt8.into(), None);
    let grid = Type::from(P::UInt8).array(vec![2, 2]);
    let binding = Binding::by_name(record("T", [("grid", grid), ("table", table)]));
    let raw = "02000000 02000000 02000000 01020304 01000000 07 feff";
    let value = json!({ "grid": [[1, 2], [3, 4]], "table": [[7, -2]] });
    assert_eq!(raw_sample(&fields, &binding, raw), Ok(value.clone()));
    assert_eq!(raw_body(&fields, &binding, &value), Ok(bytes(raw)));
}

#[test]
fn headers_reach_members_and_bad_never_looks_good() {
    let fields = dataset([
        Field::new("id", B::Byte),
        Field::new("a", B::Byte),
        Field::new("b", B::Byte),
    ]);
    let meta = record(
        "Meta",
        [
            ("stamp", time()),
            ("quality", P::UInt32.into()),
            ("device", P::UInt16.into()),
        ],
    );
    let octet = || Type::from(P::UInt8);
    let binding = Binding::by_name(record(
        "T",
        [
            ("meta", meta.into()),
            ("id!", octet()),
            ("a", octet()),
            ("b?", octet()),
        ],
    ));
    let members = Members {
        status: header("meta.quality"),
        timestamp: header("meta.stamp"),
        publisher_id: header("meta.device"),
        ..Members::default()
    };
    let envelope = Envelope {
        timestamp: DateTime::from_unix_nanos(5_000_000_700),
        publisher_id: Some(PublisherIdRef::UInt64(12)),
        ..Envelope::default()
    };
    let meta = |quality: u32| json!({ "stamp": { "sec": 5, "nanosec": 700 }, "quality": quality, "device": 12 });
    let run = |body, envelope: &Envelope<'_>| {
        sample(
            &fields,
            (&binding, &members),
            (FieldEncoding::Variant, body),
            envelope,
        )
    };
    let (good, bad_field) = ("0300 0301 0302 0303", "0300 0301 0302 13 00003180");
    assert_eq!(
        run(good, &envelope),
        Ok(json!({ "meta": meta(0), "id": 1, "a": 2, "b": 3 }))
    );
    let lacking = json!({ "meta": meta(0x8031_0000), "id": 1, "a": 2 });
    assert_eq!(run(bad_field, &envelope), Ok(lacking));
    let bad = Envelope {
        status: 0x8000_0000,
        ..envelope
    };
    assert_eq!(
        run(good, &bad),
        Ok(json!({ "meta": meta(0x8000_0000), "id": 1, "a": 0 }))
    );
    let wide = Envelope {
        publisher_id: Some(PublisherIdRef::UInt64(1 << 16)),
        ..envelope
    };
    assert_eq!(run(good, &wide), Err(Fault::BoundExceeded));
    let plain = (&binding, &Members::default());
    assert_eq!(
        sample(
            &fields,
            plain,
            (FieldEncoding::Variant, bad_field),
            &envelope
        ),
        Err(Fault::BadStatus)
    );

    let back = |mask, quality| {
        let value = json!({ "meta": meta(quality), "id": 1, "a": 2 });
        let (body, encoded) = body(&fields, (&binding, &members), mask, &value).unwrap();
        assert_eq!(encoded.timestamp, Some(envelope.timestamp));
        (body, encoded.status)
    };
    assert_eq!(
        back(Mask::empty(), 0),
        (bytes("0300 0301 0302 13 00009b80"), 0)
    );
    assert_eq!(back(Mask::RAW_DATA, 0), (bytes("01 02 00"), 0x4095_0000));
    assert_eq!(
        back(Mask::RAW_DATA, 0x8031_0000),
        (bytes("00 00 00"), 0x8000_0000)
    );
}

#[test]
fn a_mismatch_names_the_member() {
    let none = Members::default();
    let refusal = |field: Field, ty: Type| {
        let binding = Binding::by_name(record("T", [("m", ty)]));
        let outcome = ToDds::bind(
            &dataset([field]),
            (&binding, &none),
            Representation::Xcdr2,
            Quirks::empty(),
        );
        outcome.unwrap_err().to_string()
    };
    let m = |builtin| Field::new("m", builtin);
    let maybe = structure("S", StructureKind::WithOptionalFields, &[m(B::Byte)]);
    for (field, ty, expected) in [
        (
            m(B::Double),
            P::Float32.into(),
            r#"field "m" (Double) does not fit member "m" (float)"#,
        ),
        (m(B::Int32), P::Float32.into(), "not every value"),
        (m(B::Int16), P::UInt64.into(), "not every value"),
        (m(B::Byte), P::Boolean.into(), "not every value"),
        (m(B::String), P::Int32.into(), "different kinds"),
        (m(B::NodeId), TEXT, "no conversion"),
        (
            field("m", B::Byte, &[2], 0),
            Type::from(P::UInt8).array(vec![3]),
            "dimensions differ",
        ),
        (
            Field::new("m", enumeration("E", &[("Off", 0), ("Hand", 1)])),
            mode(),
            r#"nothing for "Hand""#,
        ),
        (
            Field::new("n", B::Byte),
            TEXT,
            r#"field "n" (Byte) reaches no member: T has no member "n""#,
        ),
        (
            Field::new("m", maybe),
            record("S", [("m", P::UInt8.into())]).into(),
            r#"member "m.m" (uint8) is not optional"#,
        ),
    ] {
        let refusal = refusal(field, ty);
        assert!(refusal.contains(expected), "{refusal}");
    }
}

#[test]
fn a_derived_dataset_is_flat_and_has_times() {
    let header = record("Header", [("stamp", time()), ("frame_id", TEXT)]);
    let data = Type::from(P::Octet).sequence(Some(9));
    let ty = record(
        "a::msg::dds_::Scan_",
        [
            ("header", header.into()),
            ("data", data),
            ("q", P::UInt32.into()),
        ],
    );
    let members = Members {
        status: self::header("q"),
        ..Members::default()
    };
    let derived = derive_dataset(&ty.into(), &members).unwrap();
    let expected = [
        Field::new("header.stamp", B::DateTime),
        Field::new("header.frame_id", B::String),
        field("data", B::ByteString, &[], 9),
    ];
    assert_eq!(
        (&*derived.name, &derived.fields[..]),
        ("Scan", &expected[..])
    );
}

#[test]
fn a_recursive_member_is_passed_over() {
    let children = Type::forward("Tree").sequence(None);
    let mut library = Library::new();
    library
        .insert(record(
            "Tree",
            [("children", children), ("leaf", P::UInt8.into())],
        ))
        .unwrap();
    library.link().unwrap();
    let binding = Binding::by_name(library.get("Tree").unwrap().as_struct().unwrap().clone());
    let fields = dataset([Field::new("leaf", B::Byte)]);
    let twig = json!({ "children": [], "leaf": 1 });
    assert_eq!(raw_sample(&fields, &binding, "01"), Ok(twig.clone()));
    assert_eq!(
        raw_body(&fields, &binding, &json!({ "children": [twig], "leaf": 2 })),
        Ok(vec![2])
    );
}
