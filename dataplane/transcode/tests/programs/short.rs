//! Short ways to write datasets, and to run programs that have no members.

use taktgate_transcode::{Envelope, Fault, Members, Stamps, ToDds, ToUadp, derive_type};
use taktgate_uadp::{
    DataSet, DataSetFieldContentMask as Mask, DataType, Enumeration, Field, FieldEncoding, NodeId,
    Quirks, Structure, StructureKind,
};
use taktgate_xtypes::{Representation, StructType};

/// What output buffers hold beforehand.
pub(crate) const OLD: u8 = 0xee;
pub(crate) const ROOM: usize = 1 << 19;

pub(crate) fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

pub(crate) fn field(name: &str, ty: impl Into<DataType>, bounds: &[u32], max_len: u32) -> Field {
    Field {
        array_dimensions: bounds.into(),
        max_string_length: max_len,
        ..Field::new(name, ty)
    }
}

/// Its encoding is `ns=1;i=9`. All its fields are optional where they can be.
pub(crate) fn structure(name: &str, kind: StructureKind, fields: &[Field]) -> DataType {
    let optional = fields.iter().cloned().map(|field| Field {
        optional: true,
        ..field
    });
    DataType::from(Structure {
        name: name.into(),
        kind,
        fields: optional.collect(),
        encoding_id: Some(NodeId::numeric(1, 9)),
    })
}

pub(crate) fn enumeration(name: &str, values: &[(&str, i32)]) -> DataType {
    let values = values.iter().map(|&(name, value)| (name.into(), value));
    DataType::from(Enumeration {
        name: name.into(),
        values: values.collect(),
    })
}

pub(crate) fn type_of(dataset: &DataSet) -> StructType {
    derive_type(dataset, &Members::default()).unwrap()
}

pub(crate) fn to_dds(dataset: &DataSet, representation: Representation, quirks: Quirks) -> ToDds {
    ToDds::compile(dataset, &Members::default(), representation, quirks).unwrap()
}

pub(crate) fn to_uadp(dataset: &DataSet, mask: Mask) -> ToUadp {
    ToUadp::compile(dataset, &Members::default(), mask).unwrap()
}

pub(crate) fn sample(
    program: &ToDds,
    encoding: FieldEncoding,
    body: &[u8],
) -> Result<Vec<u8>, Fault> {
    let mut out = vec![OLD; ROOM];
    let moved = program.run(encoding, body, &Envelope::default(), &mut out)?;
    assert_eq!(program.measure(encoding, body), Ok(moved.read));
    Ok(out[..moved.written].into())
}

pub(crate) fn body(program: &ToUadp, payload: &[u8]) -> Result<Vec<u8>, Fault> {
    let mut out = vec![OLD; ROOM];
    let encoded = program.run(payload, Stamps::default(), &mut out)?;
    Ok(out[..encoded.len].into())
}
