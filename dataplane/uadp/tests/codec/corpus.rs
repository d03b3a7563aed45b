//! The lines of `vectors/uadp.jsonl`.

use serde_json::Value as Json;
use taktgate_uadp::plain::Layout;
use taktgate_uadp::{BuiltinType, Field};

pub(crate) struct Vector {
    pub(crate) name: String,
    pub(crate) bytes: Vec<u8>,
    pub(crate) json: Json,
    datasets: Vec<Vec<Field>>,
}

impl Vector {
    pub(crate) fn all() -> Vec<Self> {
        include_str!("../vectors/uadp.jsonl")
            .lines()
            .map(Self::parse)
            .collect()
    }

    fn parse(line: &str) -> Self {
        let json: Json = serde_json::from_str(line).unwrap();
        let datasets =
            list(&json["fields"]).map(|dataset| list(dataset).flat_map(fields).collect());
        Self {
            name: json["name"].as_str().unwrap().to_owned(),
            bytes: hex::decode(json["hex"].as_str().unwrap()).unwrap(),
            datasets: datasets.collect(),
            json,
        }
    }

    pub(crate) fn is_secured(&self) -> bool {
        self.json.get("keys").is_some()
    }

    pub(crate) fn conforms(&self) -> bool {
        self.json.get("deviation").is_none()
    }

    pub(crate) fn layouts(&self) -> Vec<Layout<'_>> {
        let layouts = self.datasets.iter().zip(list(&self.json["writers"]));
        layouts
            .map(|(fields, writer)| Layout {
                fields: Some(fields),
                configured_size: number(&writer["configured_size"]).try_into().unwrap(),
            })
            .collect()
    }
}

fn list(json: &Json) -> impl Iterator<Item = &Json> {
    json.as_array().unwrap().iter()
}

fn number(json: &Json) -> u32 {
    json.as_u64().unwrap().try_into().unwrap()
}

/// One field; or, for the one structure in the file, its members, which RawData puts in line.
fn fields(json: &Json) -> Vec<Field> {
    let type_name = json["type"].as_str().unwrap();
    if type_name == "Range" {
        return ["low", "high"]
            .map(|name| Field::new(name, BuiltinType::Double))
            .into();
    }
    let mut array_dimensions: Vec<_> = list(&json["array_dimensions"]).map(number).collect();
    array_dimensions.resize(
        json["value_rank"].as_u64().unwrap_or(0).try_into().unwrap(),
        0,
    );
    vec![Field {
        array_dimensions,
        max_string_length: number(&json["max_string_length"]),
        ..Field::new(
            json["name"].as_str().unwrap(),
            BuiltinType::from_name(type_name).unwrap(),
        )
    }]
}
