//! Arrays, enumerations, structures and ExtensionObjects (Part 6, 5.4.2.16 and 5.4.4 to 5.4.8).

use std::sync::Arc;

use taktgate_uadp::plain::{Array, Body, ExtensionObject, StructureValue, Value, Variant};
use taktgate_uadp::{BuiltinType, DataType, Enumeration, Field, Structure, StructureKind};

use super::{Reader, bytes, default};
use crate::tree::Json;
use crate::{Error, standard};

impl Reader {
    /// A value, an array or a matrix, as `field` describes it.
    pub(crate) fn shaped(&mut self, field: &Field, json: &Json) -> Result<Variant, Error> {
        let rank = field.array_dimensions.len();
        if rank == 0 {
            return self.known(&field.data_type, json).map(Variant::Scalar);
        }
        self.spend()?;
        let (items, dimensions) = match json {
            Json::Null => (None, Vec::new()),
            _ if rank == 1 => (Some(json.items()?.iter().collect()), Vec::new()),
            _ => matrix(json, rank).map(|(items, dimensions)| (Some(items), dimensions))?,
        };
        let values = |items: Vec<&Json>| {
            items
                .into_iter()
                .map(|item| self.known(&field.data_type, item))
                .collect()
        };
        Ok(Variant::Array(Array {
            data_type: field.data_type.builtin(),
            values: items.map(values).transpose()?,
            dimensions,
        }))
    }

    pub(crate) fn known(&mut self, data_type: &DataType, json: &Json) -> Result<Value, Error> {
        match (data_type, json) {
            (DataType::Enumeration(it), Json::Text(text)) => {
                self.spend()?;
                enumeration(it, text).map(Value::Int32)
            }
            (DataType::Structure(it), _) => self.wrapped_structure(it, json),
            (DataType::OptionSet(it), _) if it.base == BuiltinType::ExtensionObject => {
                self.wrapped_structure(&it.structure().into(), json)
            }
            _ => self.builtin(data_type.builtin(), json),
        }
    }

    /// A structure that may or may not stand in an ExtensionObject.
    fn wrapped_structure(&mut self, it: &Arc<Structure>, json: &Json) -> Result<Value, Error> {
        let is_own = |name| it.fields.iter().any(|field| field.name == name);
        let wrapper = Wrapper::of(json).filter(|wrapper| !is_own(wrapper.id_name));
        let Some(wrapper) = wrapper else {
            return Ok(Value::Structure(self.structure(it, json)?.into()));
        };
        match self.opaque(&wrapper)? {
            Some(object) => (object.decode_as(it))
                .ok_or_else(|| Error::expected(format_args!("the binary form of {:?}", it.name))),
            None => Ok(Value::Structure(self.structure(it, wrapper.body)?.into())),
        }
    }

    /// Members that the structure does not have are passed over.
    pub(crate) fn structure(
        &mut self,
        it: &Arc<Structure>,
        json: &Json,
    ) -> Result<StructureValue, Error> {
        self.spend()?;
        let fields = match it.kind {
            StructureKind::Union => self.choice(it, json)?.into_iter().collect(),
            _ if json.is_null() => self.members(it, json)?,
            _ => self.members(it, json.object()?)?,
        };
        let definition = it.clone();
        Ok(StructureValue { definition, fields })
    }

    fn members(&mut self, it: &Structure, json: &Json) -> Result<Vec<(usize, Variant)>, Error> {
        let mut mask: Option<u32> = match it.kind {
            StructureKind::WithOptionalFields => json.read("EncodingMask", Json::integer)?,
            _ => None,
        };
        let mut fields = Vec::new();
        for (index, field) in it.fields.iter().enumerate() {
            let member = json.member(&field.name);
            if it.is_optional(field) {
                let present = mask.map_or(member.is_some(), |mask| mask & 1 != 0);
                mask = mask.map(|mask| mask >> 1);
                if !present {
                    continue;
                }
            }
            fields.push((index, self.member(field, member)?));
        }
        Ok(fields)
    }

    fn member(&mut self, field: &Field, json: Option<&Json>) -> Result<Variant, Error> {
        (self.shaped(field, json.unwrap_or(&Json::Null))).map_err(|error| error.within(&field.name))
    }

    fn choice(&mut self, it: &Structure, json: &Json) -> Result<Option<(usize, Variant)>, Error> {
        let mut fields = it.fields.iter().enumerate();
        if let Some(switch) = json.read("SwitchField", Json::integer::<usize>)? {
            let Some(index) = switch.checked_sub(1) else {
                return Ok(None);
            };
            let unknown = || Error::expected("the number of a field").within("SwitchField");
            let field = it.fields.get(index).ok_or_else(unknown)?;
            let member = json.member(&field.name).or(json.member("Value"));
            return Ok(Some((index, self.member(field, member)?)));
        }
        if let Some((index, field)) = fields
            .clone()
            .find(|(_, it)| json.member(&it.name).is_some())
        {
            return Ok(Some((index, self.member(field, json.member(&field.name))?)));
        }
        if json.is_null() || json.is_object() && json.names().all(|name| name == "UaTypeId") {
            return Ok(None);
        }
        // The non-reversible form has only the value, so the first field that can hold it gets it.
        let fitting = fields.find_map(|(index, field)| match self.shaped(field, json) {
            Ok(value) => Some(Ok(Some((index, value)))),
            Err(error) => (error == Error::TooComplex).then_some(Err(error)),
        });
        fitting.unwrap_or_else(|| Err(Error::expected(format_args!("a field of {:?}", it.name))))
    }

    /// One whose structure no field describes.
    pub(super) fn extension_object(&mut self, json: &Json) -> Result<Value, Error> {
        let mut object = None;
        if let Some(wrapper) = Wrapper::of(json) {
            let type_id = self.node_id(wrapper.id)?;
            let standard = standard::find(&type_id);
            let structure = match (self.opaque(&wrapper)?, standard) {
                (None, Some(it)) => Some(self.structure(&it.definition, wrapper.body)?),
                // Nothing goes on to the generated decoders that ours has not read.
                (Some(opaque), Some(it)) if self.skips_unknown => {
                    match opaque.decode_as(&it.definition) {
                        Some(Value::Structure(it)) if is_flat(&it) => Some(*it),
                        _ => None,
                    }
                }
                (opaque, _) => {
                    let has_no_body = wrapper.body.names().all(|name| name == "UaTypeId");
                    let body = Body::None;
                    let empty = has_no_body.then_some(ExtensionObject { type_id, body });
                    object = opaque.or(empty).filter(|_| !self.skips_unknown);
                    None
                }
            };
            if let Some(structure) = structure {
                object = Some(structure.to_extension_object().or(Err(Error::TooComplex))?);
            }
        }
        match object {
            Some(object) => Ok(Value::ExtensionObject(object.into())),
            None if self.skips_unknown || json.object()?.names().next().is_none() => {
                Ok(default(BuiltinType::ExtensionObject))
            }
            None => Err(Error::Unsupported(
                "a structure that the dataset does not describe",
            )),
        }
    }

    /// `None` if the body is JSON.
    fn opaque(&mut self, it: &Wrapper) -> Result<Option<ExtensionObject>, Error> {
        let body = Some(it.body).filter(|it| !it.is_null());
        let body = match it.encoding.map(Json::integer::<u8>).transpose()? {
            None | Some(0) => return Ok(None),
            Some(1) => Body::Binary(body.map(bytes).transpose()?),
            Some(2) => Body::Xml(body.map(xml).transpose()?),
            Some(_) => return Err(Error::expected("an encoding from 0 to 2")),
        };
        let type_id = self.node_id(it.id)?;
        Ok(Some(ExtensionObject { type_id, body }))
    }
}

/// The parts of an ExtensionObject.
struct Wrapper<'j, 'a> {
    id_name: &'static str,
    id: &'j Json<'a>,
    encoding: Option<&'j Json<'a>>,
    body: &'j Json<'a>,
}

impl<'j, 'a> Wrapper<'j, 'a> {
    fn of(json: &'j Json<'a>) -> Option<Self> {
        // 1.05.04 has the members of a JSON body beside the id. Its drafts had them in `UaBody`.
        let ([id_name, encoding, body], absent) = match json.get("UaTypeId") {
            Some(_) if json.get("UaEncoding").is_none() => {
                (["UaTypeId", "UaEncoding", "UaBody"], json)
            }
            Some(_) => (["UaTypeId", "UaEncoding", "UaBody"], &Json::Null),
            None => (["TypeId", "Encoding", "Body"], &Json::Null),
        };
        Some(Self {
            id_name,
            id: json.get(id_name)?,
            encoding: json.get(encoding),
            body: json.get(body).unwrap_or(absent),
        })
    }
}

/// Whether it has no member in which another encoded body could hide.
fn is_flat(it: &StructureValue) -> bool {
    let mut types = it
        .definition
        .fields
        .iter()
        .map(|field| field.data_type.builtin());
    types.all(|it| !matches!(it, BuiltinType::ExtensionObject | BuiltinType::Variant))
}

/// Base64 in 1.05, and the text itself in 1.04.
fn xml(json: &Json) -> Result<String, Error> {
    let decoded = bytes(json).ok().and_then(|it| String::from_utf8(it).ok());
    decoded.map_or_else(|| json.string(), Ok)
}

/// `Name_5`, the number alone, or a name alone.
fn enumeration(it: &Enumeration, text: &str) -> Result<i32, Error> {
    let value = |name: &str| it.values.iter().find(|it| it.0 == name).map(|it| it.1);
    // A name may itself end in a number, which need not be its value.
    let both = text.rsplit_once('_').and_then(|(name, _)| value(name));
    let both = both.filter(|it| suffix(text) == Some(*it));
    (both.or_else(|| value(text)).or_else(|| suffix(text)))
        .ok_or_else(|| Error::expected(format_args!("a value of {:?}", it.name)))
}

pub(super) fn dimensions(json: &Json) -> Result<Vec<u32>, Error> {
    json.items()?.iter().map(Json::integer).collect()
}

pub(super) fn check_volume(dimensions: &[u32], count: usize) -> Result<(), Error> {
    let volume = (dimensions.iter()).fold(1_usize, |all, &len| all.saturating_mul(len as usize));
    match dimensions.is_empty() || volume == count {
        true => Ok(()),
        false => Err(Error::expected("as many elements as the dimensions give")),
    }
}

/// The elements, from a flat array with its dimensions or from nested arrays.
fn matrix<'j, 'a>(json: &'j Json<'a>, rank: usize) -> Result<(Vec<&'j Json<'a>>, Vec<u32>), Error> {
    let misshapen = || Error::expected(format_args!("a matrix of {rank} dimensions"));
    if json.is_object() {
        let items = json.read("Array", Json::items)?.unwrap_or_default();
        let lengths = json.require("Dimensions", dimensions)?;
        check_volume(&lengths, items.len())?;
        return (lengths.len() == rank)
            .then(|| (items.iter().collect(), lengths))
            .ok_or_else(misshapen);
    }
    let (mut level, mut lengths) = (vec![json], Vec::new());
    for _ in 0..rank {
        let rows = level.iter().map(|it| it.items().map_err(|_| misshapen()));
        let rows = rows.collect::<Result<Vec<_>, _>>()?;
        let len = rows.first().map_or(0, |row| row.len());
        if rows.iter().any(|row| row.len() != len) {
            return Err(misshapen());
        }
        lengths.push(u32::try_from(len).or(Err(Error::TooComplex))?);
        level = rows.into_iter().flatten().collect();
    }
    Ok((level, lengths))
}

/// A value of one of the standard's enumerations.
pub(crate) fn standard_enum<T: TryFrom<i32>>(json: &Json) -> Result<T, Error> {
    let number = match json {
        Json::Text(text) => suffix(text),
        _ => json.integer().ok(),
    };
    (number.and_then(|it| T::try_from(it).ok()))
        .ok_or_else(|| Error::expected("a value of the enumeration"))
}

fn suffix(text: &str) -> Option<i32> {
    text.rsplit('_').next()?.parse().ok()
}
