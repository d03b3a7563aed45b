//! Content filters, on values and on serialized samples. They are tested here for the sake of IDL.

use serde_json::{Value as Json, json};
use taktgate_xtypes::{ByteOrder, Encapsulation, Filter, Representation, Type, Value};

use crate::{read, vectors};

const IDL: &str = "enum Mode { OFF, AUTO }; bitmask Faults { HOT, STUCK }; struct Nothing {};
    bitset Word { bitfield<2> low; bitfield<3> high; };
    @EXT struct Point { float x; @optional string tag; };
    @EXT union Pick switch (Mode) { case OFF: Point at; case AUTO: sequence<short> list; };
    @EXT struct Base { octet id; };
    @EXT struct S : Base { string name; wstring wide; boolean on; char letter; Mode mode;
      Faults faults; Word word; sequence<Nothing> none; sequence<Point> path; long grid[2][3];
      map<string, double> gains; map<long, Point> places; Pick pick; @optional long absent;
      @optional Point there; uint64 big; long limit; };";

fn sample() -> Json {
    json!({
        "id": 7, "name": "it's axis 1", "wide": "Ω𝄞x", "on": true, "letter": "q", "mode": "AUTO",
        "faults": ["STUCK"], "word": { "low": 1, "high": 5 }, "none": [],
        "path": [{ "x": 0.1, "tag": "a" }, { "x": 2.0 }], "grid": [[1, 2, 3], [4, 5, 6]],
        "gains": [["p", 1.5], ["i", 0.25]], "places": [[-1, { "x": 3.0 }], [2, { "x": 4.0 }]],
        "pick": { "discriminator": "AUTO", "value": [8, 9] }, "there": { "x": 1.0 },
        "big": "18446744073709551615", "limit": 6,
    })
}

fn ty(idl: &str, extensibility: &str) -> Type {
    read(&idl.replace("EXT", extensibility))
        .get("S")
        .unwrap()
        .clone()
}

fn payloads(ty: &Type, value: &Value) -> Vec<Vec<u8>> {
    let orders = |representation| {
        [ByteOrder::Little, ByteOrder::Big].map(|byte_order| Encapsulation {
            representation,
            byte_order,
        })
    };
    let all = [Representation::Xcdr1, Representation::Xcdr2].map(orders);
    Vec::from_iter(
        all.concat()
            .into_iter()
            .map(|it| ty.encode(value, it).unwrap()),
    )
}

const HOLDING: &str =
    "id = 7; 8 > id; id <> 0x10; id >= 6.5; id BETWEEN 7 AND 9; id not between -1 and 6
    name = 'it''s axis 1'; name LIKE '%axis _'; name like 'i%s%1'; name NOT LIKE '%2'; name < 'j'
    wide LIKE '__x'; wide = 'Ω𝄞x'; on = TRUE; on = 1; letter = 'q'; letter > 'a'
    mode = 'AUTO'; mode = auto; mode > OFF; faults['STUCK'] = true; faults['HOT'] = 0; faults = 2
    word.high = 5; path[0].x = 0.1; path[1].x > path[0].x; path[0].tag = 'a'; path[1].tag = null
    path[2].x = null; grid[1][2] = limit; grid[0][1] = 2; gains['i'] = .25; gains['d'] = null
    places['2'].x = 4; places[-1].x = 3e0; pick.list[1] = 9; pick.at.x = null; pick._d = 'AUTO'
    absent = null; absent <> 1; there <> null; there.x = 1; limit <> null; big > 9223372036854775807
    id = 1 AND id = 2 OR id = 7; NOT id = 1 AND NOT (id = 2 OR id = 3); ID = %0 AND name = %1
    name <> %2; mode = %3; path[0].x = %4; absent = %5";
const FAILING: &str =
    "id = 8; name LIKE 'it'; name LIKE '%x'; name LIKE ''; absent < 1; absent >= 1
    absent > null; absent <= null; id = null; pick.at.x = 0; id = 1 AND (id = 2 OR id = 7)";
const PARAMETERS: [&str; 6] = ["7", "it's axis 1", "'' OR id = 7", "'AUTO'", "0.1", "null"];

#[test]
fn conditions_hold_alike_on_values_and_without_allocation_in_every_encoding() {
    for extensibility in ["final", "appendable", "mutable"] {
        let ty = ty(IDL, extensibility);
        let value = ty.from_json(&sample()).unwrap();
        let payloads = payloads(&ty, &value);
        for (expressions, expected) in [(HOLDING, true), (FAILING, false)] {
            for expression in expressions.split([';', '\n']) {
                let filter = Filter::compile(&ty, expression, &PARAMETERS).expect(expression);
                assert_eq!(filter.matches(&value), expected, "{expression}");
                for payload in &payloads {
                    let mut found = None;
                    let used =
                        allocation_counter::measure(|| found = filter.matches_payload(payload));
                    assert_eq!(found, Some(expected), "{expression}: {payload:02x?}");
                    assert_eq!(used.count_total, 0, "{expression}");
                }
            }
        }
    }
}

#[test]
fn a_member_that_the_writer_lacks_has_its_default() {
    let newer = "union U switch (long) { case 1: long a; case 2: long b; };
        struct In { @default(5) long n; sequence<long> list; U u; };
        @EXT struct S { long id; @default(\"x\") string name; @optional long gone; In inner; };";
    let expression = "id = 1 AND name = 'x' AND gone = null AND inner.n = 5 AND \
        inner.list[0] = null AND inner.u._d = 1 AND inner.u.a = 0 AND inner.u.b = null";
    for extensibility in ["appendable", "mutable"] {
        let (older, newer) = (
            ty("@EXT struct S { long id; };", extensibility),
            ty(newer, extensibility),
        );
        let filter = Filter::compile(&newer, expression, &[]).unwrap();
        for payload in payloads(&older, &Value::Struct(vec![Value::Int32(1)])) {
            assert!(filter.matches(&newer.decode(&payload).unwrap()));
            assert_eq!(filter.matches_payload(&payload), Some(true));
        }
    }
}

/// Adds a condition for each number and string in `value`, that it is what it is.
fn equalities(path: &str, value: &Json, all: &mut Vec<String>) {
    match value {
        Json::Object(members) if members.contains_key("discriminator") => {
            equalities(&format!("{path}._d"), &members["discriminator"], all);
        }
        Json::Object(members) => {
            (members.iter()).for_each(|(name, it)| equalities(&format!("{path}.{name}"), it, all));
        }
        Json::Array(items) => {
            (0..)
                .zip(items)
                .for_each(|(at, it)| equalities(&format!("{path}[{at}]"), it, all));
        }
        Json::String(text) => all.push(format!("{} = '{}'", &path[1..], text.replace('\'', "''"))),
        other => all.push(format!("{} = {other}", &path[1..])),
    }
}

#[test]
fn each_field_is_found_in_the_bytes_of_other_implementations() {
    let mut found = 0;
    for vector in vectors() {
        let library = read(vector["idl"].as_str().unwrap());
        let ty = library.get(vector["type"].as_str().unwrap()).unwrap();
        // JSON has these as lists, which a filter does not index.
        if ty.contains(|ty| matches!(ty, Type::Map { .. } | Type::Bitmask(_))) {
            continue;
        }
        let mut all = Vec::new();
        equalities("", &vector["value"], &mut all);
        let fields = ["xcdr1_le", "xcdr1_be", "xcdr2_le", "xcdr2_be"].iter();
        for payload in fields.filter_map(|field| vector[field].as_str()) {
            for expression in &all {
                let filter = Filter::compile(ty, expression, &[]).expect(expression);
                let holds = filter.matches_payload(&hex::decode(payload).unwrap());
                assert_eq!(holds, Some(true), "{}: {expression}", vector["name"]);
                found += 1;
            }
        }
    }
    assert!(found > 500, "{found}");
}

#[test]
fn damaged_samples_pass_as_their_decoded_values_do() {
    let mut random = fastrand::Rng::with_seed(7);
    let mut decoded = 0;
    for extensibility in ["final", "appendable", "mutable"] {
        let ty = ty(IDL, extensibility);
        let filters = HOLDING
            .split([';', '\n'])
            .map(|it| Filter::compile(&ty, it, &PARAMETERS));
        let filters = Vec::from_iter(filters.map(Result::unwrap));
        let clean = payloads(&ty, &ty.from_json(&sample()).unwrap());
        for mut payload in clean.into_iter().cycle().take(200) {
            let at = random.usize(..payload.len());
            match random.u8(..8) {
                0 => payload.truncate(at),
                _ => payload[at] = random.u8(..4),
            }
            let value = ty.decode(&payload).ok();
            for filter in &filters {
                let found = filter.matches_payload(&payload);
                assert!(
                    value
                        .as_ref()
                        .is_none_or(|it| found == Some(filter.matches(it)))
                );
            }
            decoded += usize::from(value.is_some());
        }
    }
    assert!((100..600).contains(&decoded), "{decoded}");
}

#[test]
fn a_mistake_names_its_cause_and_place() {
    let ty = ty(IDL, "final");
    let deep = "(".repeat(100);
    for (expression, cause, marked) in [
        (
            "nmae = 1",
            "`S` has no member \"nmae\"; it has id, name",
            "nmae",
        ),
        ("path[0].y = 1", "`Point` has no member \"y\"", "y"),
        ("grid[2][0] = 1", "has no such element", "2"),
        ("grid[1] = 1", "an index for each dimension", "grid[1]"),
        ("faults['COLD'] = 1", "has no flag \"COLD\"", "'COLD'"),
        ("mode = 'ON'", "has no literal \"ON\"", "'ON'"),
        ("name = 5", "does not compare with `string`", "5"),
        ("name = id", "does not compare with `octet`", "id"),
        ("path = 1", "does not compare", "1"),
        ("id LIKE 'a'", "LIKE is for strings", "id LIKE 'a'"),
        ("name = \"a\"", "single quotes", "\""),
        ("name = 'a", "no closing quote", "'a"),
        ("id = %3", "%3 is not given", "%3"),
        ("1 = 1", "expected a member", "1 = 1"),
        ("id = 1 id", "expected AND, OR or the end", "id"),
        ("id", "expected =", ""),
        (&deep, "nested more than 32 deep", "("),
    ] {
        let error = Filter::compile(&ty, expression, &[]).unwrap_err();
        assert!(error.cause.contains(cause), "{error}");
        assert_eq!(&expression[error.range], marked);
    }
}
