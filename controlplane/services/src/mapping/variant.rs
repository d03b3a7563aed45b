//! The Variant of Table 8.2: dimensions, and a sequence in which each element names its own type.

use opcua::types::{Array, Variant, VariantScalarTypeId as Kind};
use taktgate_xtypes::Value;

use super::{Choice, Fault, FromDds, Members, ToDds, choice};

/// One VariantValue.
struct Element(Variant);

macro_rules! elements {
    ($($kind:ident)*) => {
        impl FromDds for Element {
            fn from_dds(value: Value) -> Result<Self, Fault> {
                let Choice(label, member) = Choice::from_dds(value)?;
                let kind = u32::try_from(label).ok().and_then(|id| Kind::try_from(id).ok());
                Ok(Self(match kind.ok_or_else(Fault::misshapen)? {
                    $(Kind::$kind => Variant::$kind(FromDds::from_dds(member)?),)*
                    // As values, these are empty rather than null.
                    Kind::String => Variant::String(String::from_dds(member)?.into()),
                    Kind::ByteString => Variant::ByteString(Vec::<u8>::from_dds(member)?.into()),
                    Kind::Variant => Variant::Empty,
                    Kind::DataValue | Kind::DiagnosticInfo => {
                        return Err(Fault::invalid(
                            "a VariantValue cannot hold a DataValue or a DiagnosticInfo",
                        ));
                    }
                }))
            }
        }

        impl ToDds for Element {
            fn to_dds(self) -> Value {
                // The union has no member for these, so its discriminator says what was left out.
                let only = |kind| Value::Union(kind as i64, None);
                match self.0 {
                    $(Variant::$kind(value) => choice(Kind::$kind as i64, value),)*
                    Variant::String(value) => choice(Kind::String as i64, value),
                    Variant::ByteString(value) => choice(Kind::ByteString as i64, value),
                    Variant::Variant(inner) => Self(*inner).to_dds(),
                    Variant::Empty | Variant::Array(_) => only(Kind::Variant),
                    Variant::DataValue(_) => only(Kind::DataValue),
                    Variant::DiagnosticInfo(_) => only(Kind::DiagnosticInfo),
                }
            }
        }
    };
}

elements! {
    Boolean SByte Byte Int16 UInt16 Int32 UInt32 Int64 UInt64 Float Double DateTime Guid XmlElement
    NodeId ExpandedNodeId StatusCode QualifiedName LocalizedText ExtensionObject
}

impl FromDds for Variant {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        let mut members = Members::from_dds(value)?;
        let dimensions: Vec<u32> = members.take()?;
        let elements = members.take::<Vec<Element>>()?.into_iter();
        let mut values: Vec<_> = elements.map(|element| element.0).collect();
        let len = (dimensions.iter()).try_fold(1_usize, |len, &it| len.checked_mul(it as usize));
        let kind = values.first().and_then(Self::scalar_type_id);
        let kind = kind.filter(|_| values.iter().all(|value| value.scalar_type_id() == kind));
        match (len, values.len()) {
            (_, 0 | 1) if dimensions.is_empty() => return Ok(values.pop().unwrap_or_default()),
            // Nothing else can tell a server the type of an empty array.
            (Some(0), 1) => values.clear(),
            (len, found) if len == Some(found) => {}
            (_, found) => {
                let cause = "a Variant's array_dimensions do not multiply to its";
                return Err(Fault::invalid(format!("{cause} {found} values")));
            }
        }
        if kind.is_none() {
            let wrap = |value| Self::Variant(Box::new(value));
            values = values.into_iter().map(wrap).collect();
        }
        Ok(Self::Array(Box::new(Array {
            value_type: kind.unwrap_or(Kind::Variant),
            values,
            dimensions: Some(dimensions).filter(|dimensions| dimensions.len() > 1),
        })))
    }
}

impl ToDds for Variant {
    fn to_dds(self) -> Value {
        let (dimensions, values) = match self {
            Self::Empty => (Vec::new(), Vec::new()),
            Self::Variant(inner) => return inner.to_dds(),
            Self::Array(array) => {
                let len = u32::try_from(array.values.len()).unwrap_or(u32::MAX);
                let dimensions = array.dimensions.filter(|it| !it.is_empty());
                (dimensions.unwrap_or_else(|| vec![len]), array.values)
            }
            scalar => (Vec::new(), vec![scalar]),
        };
        let elements: Vec<_> = values.into_iter().map(Element).collect();
        Value::Struct(vec![dimensions.to_dds(), elements.to_dds()])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn variant(dimensions: &[u32], values: &[Variant]) -> Result<Variant, Fault> {
        let elements: Vec<_> = values.iter().cloned().map(Element).collect();
        Variant::from_dds(Value::Struct(vec![
            dimensions.to_vec().to_dds(),
            elements.to_dds(),
        ]))
    }

    #[test]
    fn the_length_of_a_matrix_is_the_product_of_its_dimensions() {
        let values = |len| vec![Variant::Int16(7); len];
        let matrix = Array::new_multi(Kind::Int16, values(6), [2, 3]).unwrap();
        assert_eq!(variant(&[2, 3], &values(6)), Ok(matrix.into()));
        for dimensions in [&[2, 3][..], &[], &[u32::MAX; 3]] {
            let fault = variant(dimensions, &values(5)).unwrap_err();
            assert!(fault.cause.ends_with("its 5 values"), "{fault:?}");
        }
    }

    #[test]
    fn an_empty_array_takes_its_type_from_one_spare_element() {
        let empty = Array::new(Kind::Float, []).unwrap();
        assert_eq!(variant(&[0], &[Variant::Float(1.0)]), Ok(empty.into()));
    }
}
