//! The JSON mapping, against texts written from the tables of Part 6 and Part 14.

#![allow(clippy::unwrap_used)]

mod bad_input;
mod discovery;
mod layouts;
mod values;

use serde_json::Value as Json;
use taktgate_json::{Codec, DataSetHeader, Error, Masks, Message};
use taktgate_uadp::plain::{DataValue, Value, Variant};
use taktgate_uadp::{DataSet, DataType, Field};

/// A bare payload, in each encoding.
const VERBOSE: Masks = Masks::from_bits(4, 0x800, 0);
const COMPACT: Masks = Masks::from_bits(4, 0x880, 0);
const NON_REVERSIBLE: Masks = Masks::from_bits(4, 0, 0);
const REVERSIBLE: Masks = Masks::from_bits(4, 0x80, 0);

fn codec(fields: Vec<Field>) -> Codec {
    let name = "Test".into();
    Codec::new(
        DataSet {
            name,
            fields,
            ..DataSet::default()
        }
        .into(),
    )
}

fn array_of(data_type: impl Into<DataType>, rank: usize) -> Field {
    Field {
        array_dimensions: vec![0; rank],
        ..Field::new("v", data_type)
    }
}

fn scalar(value: Value) -> DataValue {
    Variant::Scalar(value).into()
}

/// The member `v` of a payload that has this one field.
fn written(field: &Field, masks: Masks, value: &DataValue) -> Json {
    let mut out = Vec::new();
    codec(vec![field.clone()]).write(
        &mut out,
        masks,
        &DataSetHeader::default(),
        &[(0, value.clone())],
    );
    serde_json::from_slice::<Json>(&out).unwrap()["v"].take()
}

fn read(field: &Field, json: impl std::fmt::Display) -> Result<DataValue, Error> {
    let text = format!(r#"{{"v":{json}}}"#);
    let Message::Data(_, messages) = Message::parse(text.as_bytes(), None)? else {
        panic!("{text} is no data");
    };
    Ok(codec(vec![field.clone()])
        .read(&messages[0].payload)?
        .remove(0)
        .1)
}
