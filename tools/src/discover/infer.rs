//! A dataset from the types that Variant and DataValue key frames carry.

use taktgate_uadp::plain::{DataValue, Value, Variant};
use taktgate_uadp::{BuiltinType, DataSet, Field};

/// The most fields of a dataset in a configuration.
const MAX_FIELDS: usize = 4096;

/// What the values of one field have been.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Shape {
    Null,
    /// A StatusCode, which may stand in for a Bad value of any type (Part 14, Table 34).
    Status,
    /// A type, and its number of dimensions.
    Typed(BuiltinType, usize),
    Mixed,
}

#[derive(Debug, Default)]
pub(super) enum Inference {
    #[default]
    Nothing,
    Fields(Shapes),
    /// The number of fields varies, or is too great.
    Impossible,
}

#[derive(Debug)]
pub(super) struct Shapes(Vec<Shape>);

impl Inference {
    /// Takes the fields of a key frame or an event.
    pub(super) fn add(&mut self, fields: &[(u16, DataValue)]) {
        let shapes = fields.iter().map(|(_, field)| Shape::of(field));
        match self {
            Self::Nothing if fields.len() <= MAX_FIELDS => {
                *self = Self::Fields(Shapes(shapes.collect()))
            }
            Self::Fields(Shapes(known)) if known.len() == fields.len() => {
                known
                    .iter_mut()
                    .zip(shapes)
                    .for_each(|(known, new)| *known = known.and(new));
            }
            _ => *self = Self::Impossible,
        }
    }

    /// A field that showed no one type is a Variant. No bound can be told from values.
    pub(super) fn dataset(&self) -> Option<DataSet> {
        let Self::Fields(Shapes(shapes)) = self else {
            return None;
        };
        let field = |(number, shape): (usize, &Shape)| {
            let (data_type, rank) = match *shape {
                Shape::Typed(data_type, rank) => (data_type, rank),
                Shape::Status => (BuiltinType::StatusCode, 0),
                Shape::Null | Shape::Mixed => (BuiltinType::Variant, 0),
            };
            Field {
                array_dimensions: vec![0; rank],
                ..Field::new(format!("field_{number}"), data_type)
            }
        };
        Some(DataSet {
            fields: (1..).zip(shapes).map(field).collect(),
            ..DataSet::default()
        })
    }
}

impl Shape {
    fn of(field: &DataValue) -> Self {
        match &field.value {
            None | Some(Variant::Null) => Self::Null,
            Some(Variant::Scalar(Value::StatusCode(_))) => Self::Status,
            // An Uncertain value comes wrapped.
            Some(Variant::Scalar(Value::DataValue(inner))) => Self::of(inner),
            Some(Variant::Scalar(value)) => Self::Typed(value.data_type(), 0),
            Some(Variant::Array(array)) => {
                Self::Typed(array.data_type, array.dimensions.len().max(1))
            }
        }
    }

    fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Null, shape) | (shape, Self::Null) => shape,
            (Self::Status, shape) | (shape, Self::Status) => shape,
            _ if self == other => self,
            _ => Self::Mixed,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(values: [Option<Value>; 3]) -> Vec<(u16, DataValue)> {
        let field = |value: Option<_>| value.map_or(Variant::Null, Variant::Scalar).into();
        (0..).zip(values.map(field)).collect()
    }

    #[test]
    fn bad_and_null_values_give_way_and_unlike_ones_make_a_variant() {
        let mut inference = Inference::default();
        inference.add(&frame([
            Some(Value::StatusCode(1 << 31)),
            None,
            Some(Value::Byte(1)),
        ]));
        inference.add(&frame(
            [Value::Double(1.0), Value::Int16(1), Value::Int32(1)].map(Some),
        ));
        let fields = inference.dataset().unwrap().fields;
        let names: Vec<_> = fields.iter().map(|field| field.data_type.name()).collect();
        assert_eq!(names, ["Double", "Int16", "Variant"]);
        inference.add(&[]);
        assert_eq!(inference.dataset(), None);
    }
}
