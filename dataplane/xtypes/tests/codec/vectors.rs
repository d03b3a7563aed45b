//! Samples, key hashes and TypeObjects made by Cyclone DDS and Fast DDS.

use std::sync::Arc;

use serde_json::Value as Json;
use taktgate_xtypes::{
    ByteOrder, Encapsulation, Equivalence, Library, Representation, Type, TypeAssembler,
    TypeConsistency, TypeIdentifier, TypeObject, TypeObjects, Value, assignable,
};

use crate::build::*;

/// The members of a vector, in the order of `Encapsulation::ALL`.
const ENCODINGS: [&str; 4] = ["xcdr1_be", "xcdr1_le", "xcdr2_be", "xcdr2_le"];
const KINDS: [(&str, Equivalence); 2] = [
    ("minimal", Equivalence::Minimal),
    ("complete", Equivalence::Complete),
];

fn bytes_of(json: &Json) -> Vec<u8> {
    hex::decode(json.as_str().unwrap()).unwrap()
}

/// The peers' TypeObjects of a vector, that of its own type first.
pub(crate) fn objects(json: &Json, (kind, equivalence): (&str, Equivalence)) -> Vec<TypeObject> {
    let object = |hash: &str, bytes| TypeObject {
        id: TypeIdentifier {
            equivalence,
            hash: hex::decode(hash).unwrap().try_into().unwrap(),
            component: None,
        },
        bytes: bytes_of(bytes),
        byte_order: ByteOrder::Little,
    };
    let own = json[format!("{kind}_id")]
        .as_str()
        .map(|id| object(id, &json[format!("{kind}_type_object")]));
    let used = json["dependent_type_objects"][kind]
        .as_object()
        .into_iter()
        .flatten();
    own.into_iter()
        .chain(used.map(|(hash, bytes)| object(hash, bytes)))
        .collect()
}

pub(crate) fn assemble(objects: &[TypeObject]) -> Type {
    let mut assembler = TypeAssembler::new(objects[0].id);
    assembler.add(objects).unwrap();
    assert_eq!(assembler.missing(), []);
    assembler.finish().unwrap()
}

/// The one type whose TypeObjects the vectors lack.
fn tree() -> Type {
    let mut node = record("v kids", [I32, Type::forward("r1::Node").sequence(None)]);
    node.name = "r1::Node".into();
    let mut library = Library::new();
    library
        .insert(Arc::new(extensible(
            taktgate_xtypes::Extensibility::Appendable,
            node,
        )))
        .unwrap();
    library.link().unwrap();
    library.get("r1::Node").unwrap().clone()
}

/// Each type is learnt from the complete TypeObjects, as it would be from a peer.
pub(crate) fn vectors() -> Vec<(Json, Type, Value)> {
    let vectors = include_str!("../vectors/xcdr.jsonl").lines().map(|line| {
        let json: Json = serde_json::from_str(line).unwrap();
        let objects = objects(&json, KINDS[1]);
        let ty = if objects.is_empty() {
            tree()
        } else {
            assemble(&objects)
        };
        assert_eq!(json["type"], ty.to_string());
        let sample = ty.from_json(&json["value"]).unwrap();
        (json, ty, sample)
    });
    vectors.collect()
}

/// With every number as the nearest `float`, since JSON does not say how wide one is.
fn rounded(json: &Json) -> Json {
    match json {
        Json::Number(number) if number.is_f64() => {
            number.to_string().parse::<f32>().unwrap().into()
        }
        Json::Array(items) => items.iter().map(rounded).collect(),
        Json::Object(members) => members
            .iter()
            .map(|(k, v)| (k.clone(), rounded(v)))
            .collect(),
        _ => json.clone(),
    }
}

#[test]
fn samples_decode_to_their_value_and_encode_to_the_same_bytes() {
    let (mut read, mut identical) = (0, 0);
    for (json, ty, sample) in vectors() {
        assert_eq!(rounded(&ty.to_json(&sample)), rounded(&json["value"]));
        let idl = json["idl"].as_str().unwrap();
        for (field, encapsulation) in ENCODINGS.into_iter().zip(Encapsulation::ALL) {
            let context = format!("{} {field}", json["name"]);
            let representation = encapsulation.representation;
            let encoded = ty.encode(&sample, encapsulation).unwrap();
            assert_eq!(ty.decode(&encoded).as_ref(), Ok(&sample), "{context}");
            if let Some(ty) = ty.as_struct() {
                let longest = ty.max_payload_len(representation).unwrap_or(usize::MAX);
                let lengths = [
                    ty.min_payload_len(representation).unwrap(),
                    encoded.len(),
                    longest,
                ];
                assert!(lengths.is_sorted(), "{context}");
            }
            let others = json["other_encodings"].as_array().into_iter().flatten();
            // No peer writes the DHEADER that a map with string keys should have.
            let is_taken =
                |other: &Json| other["verdict"] == "accept" || json["name"] == "map_string_key";
            let others = others.filter(|other| other["field"] == field && is_taken(other));
            for legal in others.map(|other| &other["hex"]).chain(json.get(field)) {
                assert_eq!(
                    ty.decode(&bytes_of(legal)).as_ref(),
                    Ok(&sample),
                    "{context}"
                );
                read += 1;
            }
            // The members of a mutable type have several legal headers.
            let Some(mut bytes) = json
                .get(field)
                .filter(|_| !idl.contains("@mutable"))
                .map(bytes_of)
            else {
                continue;
            };
            // The vectors are not padded at the end.
            while bytes.len() % 4 != 0 {
                bytes.push(0);
                bytes[3] += 1;
            }
            assert_eq!(hex::encode(encoded), hex::encode(bytes), "{context}");
            identical += 1;
        }
    }
    assert_eq!((read, identical), (322, 214));
}

#[test]
fn type_objects_are_those_of_the_peers() {
    let mut identical = 0;
    for (json, ty, _) in vectors() {
        let ours = TypeObjects::of(&ty).unwrap();
        for kind @ (name, equivalence) in KINDS {
            let context = format!("{} {name}", json["name"]);
            let (ours, mut theirs) = (ours.list(equivalence), objects(&json, kind));
            if theirs.is_empty() {
                assert_eq!(
                    json["scc_ids"][name]["hash"],
                    hex::encode(ours[0].id.hash),
                    "{context}"
                );
                assert_eq!(ours[0].id.component, Some((1, 1)));
                theirs = ours.to_vec();
            }
            let exact = TypeConsistency {
                coercion: false,
                ..TypeConsistency::default()
            };
            assert_eq!(
                assignable(&ty, &assemble(&theirs), &exact, Representation::Xcdr2),
                Ok(()),
                "{context}"
            );
            // These are from Fast DDS, whose element flags are not valid.
            if !json["name"].as_str().unwrap().starts_with("map_") {
                assert_eq!(ours[0], theirs[0], "{context}");
                assert_eq!(ours.len(), theirs.len(), "{context}");
                assert!(
                    theirs.iter().all(|object| ours.contains(object)),
                    "{context}"
                );
                identical += 1;
            }
        }
        assert_eq!(assemble(ours.list(Equivalence::Complete)), ty);
    }
    assert_eq!(identical, 136);
}

#[test]
fn types_survive_serde() {
    for (_, ty, sample) in vectors() {
        let copy: Type = serde_json::from_str(&serde_json::to_string(&ty).unwrap()).unwrap();
        assert_eq!(copy, ty);
        assert!(copy.encode(&sample, Encapsulation::KEY_HASH).is_ok());
    }
}

#[test]
fn key_hashes_are_those_of_the_peers() {
    let mut keyed = 0;
    for (json, ty, sample) in vectors() {
        let hash = ty.key_hash(&sample).unwrap().map(hex::encode);
        assert_eq!(
            hash.as_deref(),
            json["key_hash"].as_str(),
            "{}",
            json["name"]
        );
        for encapsulation in Encapsulation::ALL.into_iter().filter(|_| hash.is_some()) {
            let key = ty.decode_key(&ty.encode_key(&sample, encapsulation).unwrap());
            assert_eq!(ty.key_hash(&key.unwrap()), ty.key_hash(&sample));
        }
        keyed += usize::from(hash.is_some());
    }
    assert_eq!(keyed, 13);
}
