//! DDS samples, in RTPS or in files of their own.

use serde_json::Value as Json;
use taktgate_typefiles::sample::{Variant, from_xml, to_xml};
use taktgate_xtypes::{Member, Type, Value};

use crate::Unreadable;
use crate::text::{self, Page};

/// `start` is where the payload is in its message.
pub(crate) fn decode(ty: &Type, payload: &[u8], start: usize) -> Result<Value, Unreadable> {
    ty.decode(payload).map_err(|error| {
        let why = format!("the sample is no {ty}: {}", error.kind);
        Unreadable::new(why, start + error.offset)
    })
}

/// `None` unless the file is an XML document.
pub(crate) fn in_xml(ty: &Type, file: &[u8]) -> Option<Result<Value, Unreadable>> {
    let text = taktgate_typefiles::text::decode(file);
    let text = Some(text).filter(|it| it.flaw.is_none())?.text;
    text.trim_start().starts_with('<').then(|| {
        from_xml(ty, &text).map_err(|(why, offset)| {
            let line = text.bytes().take(offset).filter(|&b| b == b'\n').count() + 1;
            Unreadable::new(format!("line {line}: {why}"), offset)
        })
    })
}

pub(crate) fn as_xml(ty: &Type, value: &Value) -> Result<String, Unreadable> {
    to_xml(ty, value, Variant::Valid).map_err(|why| Unreadable::new(why, 0))
}

/// A line for each member, in the order of the type.
pub(crate) fn show(ty: Option<&Type>, value: &Json, page: &mut Page) {
    match ty.and_then(Type::as_struct) {
        Some(ty) => {
            let row = |it: &Member| Some([it.name.clone(), text::compact(value.get(&it.name)?)]);
            page.table(1, ty.all_members().into_iter().filter_map(row));
        }
        None => page.line(1, text::compact(value)),
    }
}
