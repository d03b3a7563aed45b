//! Decodes data changes so that a String which is not UTF-8 spoils only its own item.
//!
//! PLCs send Latin-1 now and then, and the library would close the channel over it.

use std::io::Read;

use opcua::types::{
    BinaryDecodable, Context, DataChangeNotification, DataValue, DynEncodable, EncodingResult,
    Error, FallbackTypeLoader, GeneratedTypeLoader, MonitoredItemNotification, NodeId, ObjectId,
    StatusCode, TypeLoader, TypeLoaderCollection, TypeLoaderPriority, UAString, Variant,
    VariantScalarTypeId,
};

/// The masks of a DataValue and a Variant (Part 6, 5.2.2.16 and 5.2.2.17).
const HAS_VALUE: u8 = 0x01;
const TYPE: u8 = 0x3f;
const STRING: u8 = 12;
const BYTE_STRING: u8 = 15;

struct Lenient;

impl TypeLoader for Lenient {
    fn load_from_binary(
        &self,
        id: &NodeId,
        stream: &mut dyn Read,
        context: &Context<'_>,
        _: Option<usize>,
    ) -> Option<EncodingResult<Box<dyn DynEncodable>>> {
        (*id == ObjectId::DataChangeNotification_Encoding_DefaultBinary)
            .then(|| changes(stream, context))
    }

    fn priority(&self) -> TypeLoaderPriority {
        TypeLoaderPriority::Core
    }
}

/// Ours first, and then the library's usual ones.
pub(crate) fn loaders() -> TypeLoaderCollection {
    let mut loaders = TypeLoaderCollection::new_empty();
    loaders.add_type_loader(Lenient);
    loaders.add_type_loader(GeneratedTypeLoader);
    loaders.add_type_loader(FallbackTypeLoader);
    loaders
}

fn changes(stream: &mut dyn Read, context: &Context<'_>) -> EncodingResult<Box<dyn DynEncodable>> {
    let count = usize::try_from(i32::decode(stream, context)?).unwrap_or(0);
    if count > context.options().max_array_length {
        return Err(Error::decoding("a message has too many changes"));
    }
    let mut items = Vec::new();
    for _ in 0..count {
        items.push(MonitoredItemNotification {
            client_handle: u32::decode(stream, context)?,
            value: data_value(stream, context)?,
        });
    }
    Ok(Box::new(DataChangeNotification {
        monitored_items: Some(items),
        diagnostic_infos: BinaryDecodable::decode(stream, context)?,
    }))
}

/// A String is read as a ByteString, whose encoding is the same.
fn data_value(stream: &mut dyn Read, context: &Context<'_>) -> EncodingResult<DataValue> {
    let mask = u8::decode(stream, context)?;
    if mask & HAS_VALUE == 0 {
        return DataValue::decode(&mut [mask].chain(stream), context);
    }
    let kind = u8::decode(stream, context)?;
    if kind & TYPE != STRING {
        return DataValue::decode(&mut [mask, kind].chain(stream), context);
    }
    let head = [mask, kind & !TYPE | BYTE_STRING];
    let mut value = DataValue::decode(&mut head.chain(stream), context)?;
    if value.value.as_mut().and_then(into_text).is_none() {
        (value.value, value.status) = (None, Some(StatusCode::BadDecodingError));
    }
    Ok(value)
}

fn into_text(value: &mut Variant) -> Option<()> {
    match value {
        Variant::ByteString(bytes) if bytes.is_null() => *value = UAString::null().into(),
        Variant::ByteString(bytes) => *value = str::from_utf8(bytes.as_ref()).ok()?.into(),
        Variant::Array(array) => {
            array.value_type = VariantScalarTypeId::String;
            array.values.iter_mut().try_for_each(into_text)?;
        }
        _ => {}
    }
    Some(())
}
