//! The lines of `vectors/uadp.jsonl`.

use serde_json::Value as Json;
use taktgate_uadp::plain::Layout;
use taktgate_uadp::security::{Key, KeyData, Policy};
use taktgate_uadp::{BuiltinType, DataType, Field, Structure, StructureKind};

pub(crate) struct Vector {
    pub(crate) name: String,
    pub(crate) bytes: Vec<u8>,
    pub(crate) json: Json,
    pub(crate) keys: Vec<(u32, Key)>,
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
        let datasets = list(&json["fields"]).map(|dataset| list(dataset).map(field).collect());
        Self {
            name: json["name"].as_str().unwrap().to_owned(),
            bytes: hex::decode(json["hex"].as_str().unwrap()).unwrap(),
            keys: json.get("keys").map(key).into_iter().collect(),
            datasets: datasets.collect(),
            json,
        }
    }

    pub(crate) fn is_secured(&self) -> bool {
        !self.keys.is_empty()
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

fn key(json: &Json) -> (u32, Key) {
    let text = |name| json[name].as_str().unwrap();
    let policy = Policy::from_uri(text("policy")).unwrap();
    let bytes = hex::decode(
        ["signing_key", "encrypting_key", "key_nonce"]
            .map(text)
            .concat(),
    );
    let data = KeyData::new(policy, &bytes.unwrap()).unwrap();
    (number(&json["token_id"]), Key::new(policy, &data).unwrap())
}

fn list(json: &Json) -> impl Iterator<Item = &Json> {
    json.as_array().unwrap().iter()
}

fn number(json: &Json) -> u32 {
    json.as_u64().unwrap().try_into().unwrap()
}

fn field(json: &Json) -> Field {
    let mut array_dimensions: Vec<_> = list(&json["array_dimensions"]).map(number).collect();
    let rank = json["value_rank"].as_u64().unwrap_or(0);
    array_dimensions.resize(rank.try_into().unwrap(), 0);
    let data_type = data_type(json["type"].as_str().unwrap());
    Field {
        array_dimensions,
        max_string_length: number(&json["max_string_length"]),
        ..Field::new(json["name"].as_str().unwrap(), data_type)
    }
}

fn data_type(name: &str) -> DataType {
    if name != "Range" {
        return BuiltinType::from_name(name).unwrap().into();
    }
    DataType::from(Structure {
        name: name.into(),
        kind: StructureKind::Plain,
        fields: ["low", "high"]
            .map(|name| Field::new(name, BuiltinType::Double))
            .into(),
        encoding_id: None,
    })
}
