//! The fields of a request or a response, and the result of an execution.

use opcua::types::StatusCode;
use taktgate_control_plan::actions::MAX_ARGUMENTS;
use taktgate_uadp::plain::{ActionMessage, Value, Variant};
use taktgate_uadp::{BuiltinType, DataSet, Field, Quirks};

/// Values, encoded as Variants. The default has none.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Arguments {
    pub(crate) count: u16,
    pub(crate) bytes: Vec<u8>,
}

impl Arguments {
    /// Refuses values that are not one for each field of `dataset`, of its type and within its
    /// bounds.
    pub(crate) fn new(values: &[Variant], dataset: &DataSet) -> Result<Self, StatusCode> {
        match values.len().cmp(&dataset.fields.len()) {
            std::cmp::Ordering::Less => return Err(StatusCode::BadArgumentsMissing),
            std::cmp::Ordering::Greater => return Err(StatusCode::BadTooManyArguments),
            std::cmp::Ordering::Equal => {}
        }
        (values.iter().zip(&dataset.fields)).try_for_each(|(value, field)| check(value, field))?;
        let mut message = ActionMessage::default();
        let encoded = message.set_values(values);
        if encoded.is_err() || message.body.len() > MAX_ARGUMENTS {
            return Err(StatusCode::BadEncodingLimitsExceeded);
        }
        Ok(Self {
            count: message.field_count,
            bytes: message.body,
        })
    }

    /// Those of a UADP message, in either field encoding.
    pub(crate) fn of(message: &ActionMessage, dataset: &DataSet) -> Result<Self, StatusCode> {
        let values = message.values(Some(&dataset.fields), Quirks::empty());
        Self::new(&values.or(Err(StatusCode::BadDecodingError))?, dataset)
    }

    /// A message that has these and nothing else.
    pub(crate) fn to_message(&self) -> ActionMessage {
        ActionMessage {
            field_count: self.count,
            body: self.bytes.clone(),
            ..ActionMessage::default()
        }
    }

    /// The values, with their structures decoded as `dataset` describes them.
    pub(crate) fn values(&self, dataset: &DataSet) -> Vec<Variant> {
        let values = (self.to_message()).values(Some(&dataset.fields), Quirks::empty());
        values.unwrap_or_default()
    }
}

fn check(value: &Variant, field: &Field) -> Result<(), StatusCode> {
    let (wanted, rank) = (field.data_type.builtin(), field.array_dimensions.len());
    let (given, elements) = match value {
        _ if wanted == BuiltinType::Variant && rank == 0 => return Ok(()),
        Variant::Scalar(value) if rank == 0 => (value.data_type(), std::slice::from_ref(value)),
        Variant::Array(array) if rank == array.dimensions.len().max(1) => {
            (array.data_type, array.values.as_deref().unwrap_or_default())
        }
        // Many stacks write a null array, string or structure so.
        Variant::Null if rank > 0 || wanted.fixed_size().is_none() => return Ok(()),
        _ => return Err(StatusCode::BadTypeMismatch),
    };
    if given != wanted {
        return Err(StatusCode::BadTypeMismatch);
    }
    let lengths = match value {
        Variant::Array(array) if rank > 1 => {
            array.dimensions.iter().map(|&it| it as usize).collect()
        }
        _ => vec![elements.len()],
    };
    let within = |len: usize, bound: u32| bound == 0 || len <= bound as usize;
    let is_short = |element: &Value| match element {
        Value::String(Some(text)) => within(text.len(), field.max_string_length),
        Value::ByteString(Some(bytes)) => within(bytes.len(), field.max_string_length),
        _ => true,
    };
    let mut bounds = lengths.into_iter().zip(&field.array_dimensions);
    match bounds.all(|(len, &bound)| within(len, bound)) && elements.iter().all(is_short) {
        true => Ok(()),
        false => Err(StatusCode::BadOutOfRange),
    }
}

/// The result of an execution. One that is Bad has no values (Table 83).
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Outcome {
    pub(crate) status: StatusCode,
    pub(crate) values: Arguments,
}

impl Outcome {
    /// What a target or a responder gave. Values that do not suit the Action do not undo it, so
    /// they have a code that no refusal has.
    pub(crate) fn new(status: StatusCode, values: Result<Arguments, StatusCode>) -> Self {
        match values {
            _ if Self::from(status).is_bad() => status.into(),
            Ok(values) => Self { status, values },
            Err(StatusCode::BadEncodingLimitsExceeded) => StatusCode::BadResponseTooLarge.into(),
            Err(_) => StatusCode::BadUnknownResponse.into(),
        }
    }

    /// The reserved severity counts as Bad.
    pub(crate) fn is_bad(&self) -> bool {
        taktgate_ports::code::severity(self.status.bits()) == taktgate_ports::code::BAD
    }

    /// One of a few hundred, whatever a peer sends.
    pub(crate) fn name(&self) -> &'static str {
        match self.status.sub_code().name() {
            "Invalid" if self.is_bad() => "Bad",
            "Invalid" if self.status.is_uncertain() => "Uncertain",
            "Invalid" => "Good",
            name => name,
        }
    }
}

impl From<StatusCode> for Outcome {
    fn from(status: StatusCode) -> Self {
        Self {
            status,
            values: Arguments::default(),
        }
    }
}

#[cfg(test)]
mod tests {
    use taktgate_uadp::plain::Array;

    use super::*;

    #[test]
    fn values_must_suit_their_fields() {
        let names = Field {
            array_dimensions: vec![2],
            max_string_length: 3,
            ..Field::new("names", BuiltinType::String)
        };
        let dataset = DataSet {
            fields: vec![Field::new("speed", BuiltinType::Double), names],
            ..DataSet::default()
        };
        let list = |names: &[&str]| {
            let values = names.iter().map(|it| Value::String(Some((*it).into())));
            Variant::Array(Array {
                data_type: BuiltinType::String,
                values: Some(values.collect()),
                dimensions: Vec::new(),
            })
        };
        let speed = || Variant::Scalar(Value::Double(1.5));
        let good = [speed(), list(&["a", "abc"])];
        assert_eq!(
            Arguments::new(&good, &dataset).unwrap().values(&dataset),
            good
        );
        let float = Variant::Scalar(Value::Float(1.5));
        for (values, refusal) in [
            (vec![speed()], StatusCode::BadArgumentsMissing),
            (vec![speed(); 3], StatusCode::BadTooManyArguments),
            (vec![float, list(&[])], StatusCode::BadTypeMismatch),
            (vec![Variant::Null, list(&[])], StatusCode::BadTypeMismatch),
            (vec![speed(), speed()], StatusCode::BadTypeMismatch),
            (vec![speed(), list(&["abcd"])], StatusCode::BadOutOfRange),
            (vec![speed(), list(&["a"; 3])], StatusCode::BadOutOfRange),
        ] {
            assert_eq!(
                Arguments::new(&values, &dataset),
                Err(refusal),
                "{values:?}"
            );
        }
    }
}
