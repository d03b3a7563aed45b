//! Variants as typed values. Nothing is cast: a value of another type is refused.

use opcua_types::{self as ua, StatusCode, Variant};

use crate::refusal::{Refusal, Result};

/// A type that a Variant may hold.
pub trait Argument: Sized {
    /// `None` if it holds another.
    fn of(value: &Variant) -> Option<Self>;
}

macro_rules! impl_argument {
    ($($ty:ty: $pattern:pat => $value:expr,)*) => {$(
        impl Argument for $ty {
            fn of(value: &Variant) -> Option<Self> {
                match value {
                    $pattern => $value,
                    _ => None,
                }
            }
        }
    )*};
}

impl_argument! {
    bool: Variant::Boolean(it) => Some(*it),
    u8: Variant::Byte(it) => Some(*it),
    u16: Variant::UInt16(it) => Some(*it),
    i32: Variant::Int32(it) => Some(*it),
    u32: Variant::UInt32(it) => Some(*it),
    u64: Variant::UInt64(it) => Some(*it),
    f64: Variant::Double(it) => Some(*it),
    ua::UAString: Variant::String(it) => Some(it.clone()),
    ua::ByteString: Variant::ByteString(it) => Some(it.clone()),
    ua::Guid: Variant::Guid(it) => Some((**it).clone()),
    ua::NodeId: Variant::NodeId(it) => Some((**it).clone()),
    ua::QualifiedName: Variant::QualifiedName(it) => Some((**it).clone()),
    ua::ExtensionObject: Variant::ExtensionObject(it) => Some(it.clone()),
    ua::DataSetFieldFlags: Variant::UInt16(it) => Self::from_bits(it.cast_signed()),
}

macro_rules! each {
    ($pattern:pat => $value:expr; $($ty:ident)*) => {
        impl_argument! { $(ua::$ty: $pattern => $value,)* }
    };
}

each! { Variant::UInt32(it) => Self::from_bits(it.cast_signed());
    DataSetFieldContentMask JsonDataSetMessageContentMask JsonNetworkMessageContentMask
    UadpDataSetMessageContentMask UadpNetworkMessageContentMask
}

each! { Variant::Int32(it) => Self::try_from(*it).ok();
    BrokerTransportQualityOfService DataSetOrderingType MessageSecurityMode
}

each! { Variant::ExtensionObject(it) => it.inner_as().cloned();
    ConfigurationVersionDataType ContentFilter DataSetMetaDataType DataSetReaderDataType
    DataSetWriterDataType EndpointDescription FieldTargetDataType KeyValuePair
    PubSubConfigurationRefDataType PubSubConnectionDataType PublishedVariableDataType
    PriorityMappingEntryType ReaderGroupDataType RolePermissionType SimpleAttributeOperand
    StandaloneSubscribedDataSetDataType UserTokenPolicy WriterGroupDataType
}

impl Argument for Variant {
    fn of(value: &Variant) -> Option<Self> {
        Some(value.clone())
    }
}

/// A null array is an empty one.
impl<T: Argument> Argument for Vec<T> {
    fn of(value: &Variant) -> Option<Self> {
        match value {
            Variant::Empty => Some(Vec::new()),
            Variant::Array(array) => array.values.iter().map(T::of).collect(),
            _ => None,
        }
    }
}

impl<T: Argument> Argument for Option<T> {
    fn of(value: &Variant) -> Option<Self> {
        match value {
            Variant::Empty => Some(None),
            Variant::ExtensionObject(it) if it.is_null() => Some(None),
            value => T::of(value).map(Some),
        }
    }
}

/// The input arguments of a method, as a tuple.
pub trait Arguments: Sized {
    /// Refuses too few, too many, and one of another type.
    fn of(inputs: &[Variant]) -> Result<Self>;
}

macro_rules! tuples {
    ($($count:literal: $($name:ident $at:literal)*;)*) => {$(
        impl<$($name: Argument),*> Arguments for ($($name,)*) {
            fn of(inputs: &[Variant]) -> Result<Self> {
                count(inputs, $count)?;
                Ok(($(one::<$name>(inputs, $at)?,)*))
            }
        }
    )*};
}

tuples! {
    0: ;
    1: A 0;
    2: A 0 B 1;
    3: A 0 B 1 C 2;
    4: A 0 B 1 C 2 D 3;
    5: A 0 B 1 C 2 D 3 E 4;
    6: A 0 B 1 C 2 D 3 E 4 F 5;
    7: A 0 B 1 C 2 D 3 E 4 F 5 G 6;
}

/// The input arguments of a method, as the types that it takes.
pub fn arguments<T: Arguments>(inputs: &[Variant]) -> Result<T> {
    T::of(inputs)
}

fn count(inputs: &[Variant], wanted: usize) -> Result<()> {
    let status = match inputs.len() {
        given if given == wanted => return Ok(()),
        given if given < wanted => StatusCode::BadArgumentsMissing,
        _ => StatusCode::BadTooManyArguments,
    };
    Err(Refusal::new(status, format!("it takes {wanted} arguments")))
}

fn one<T: Argument>(inputs: &[Variant], at: usize) -> Result<T> {
    let mismatch = || Refusal::invalid(format!("argument {} has the wrong type", at + 1));
    T::of(&inputs[at]).ok_or_else(mismatch)
}
