//! The key members of a topic's type: the methods' arguments, and the names of instances.

use opcua::types::{Argument, StatusCode, Variant};
use taktgate_dds::InstanceHandle;
use taktgate_xtypes::{Member, StructType, Type, Value};

use super::id;
use super::place::{part_mut, text};
use crate::mapping::{Names, from_variant, value_rank};

/// An instance whose key takes more bytes to spell goes by its handle.
const MAX_NAME: usize = 200;

pub(super) struct Key(Vec<Field>);

struct Field {
    name: String,
    path: Vec<usize>,
    ty: Type,
}

/// Whether `member` of `ty` is part of the key, where `ty` is. A nested structure that marks no key
/// is one as a whole.
pub(super) fn includes(ty: &StructType, member: &Member) -> bool {
    member.key || !ty.is_keyed()
}

impl Key {
    pub(super) fn of(ty: &StructType) -> Self {
        let mut key = Self(Vec::new());
        if ty.is_keyed() {
            key.add(ty, "", &[]);
        }
        key
    }

    fn add(&mut self, ty: &StructType, prefix: &str, path: &[usize]) {
        let members = ty.all_members().into_iter().enumerate();
        for (at, member) in members.filter(|(_, member)| includes(ty, member)) {
            let (name, path) = (format!("{prefix}{}", member.name), [path, &[at]].concat());
            match member.ty.as_struct().filter(|_| !member.optional) {
                Some(nested) => self.add(nested, &format!("{name}__"), &path),
                None => self.0.push(Field {
                    name,
                    path,
                    ty: member.ty.clone(),
                }),
            }
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// 9.3.3.1.1.
    pub(super) fn arguments(&self, names: &Names) -> impl Iterator<Item = Argument> {
        self.0.iter().map(|field| {
            let (data_type, dimensions) = names.shape(&field.ty);
            Argument {
                name: field.name.as_str().into(),
                data_type,
                value_rank: value_rank(&dimensions),
                array_dimensions: Some(dimensions).filter(|it| !it.is_empty()),
                description: Default::default(),
            }
        })
    }

    /// Puts a method's arguments into `sample`, and says how that went for each.
    pub(super) fn fill(
        &self,
        names: &Names,
        arguments: &[Variant],
        sample: &mut Value,
    ) -> Result<Vec<StatusCode>, StatusCode> {
        if arguments.len() != self.0.len() {
            return Err(match arguments.len() < self.0.len() {
                true => StatusCode::BadArgumentsMissing,
                false => StatusCode::BadTooManyArguments,
            });
        }
        let each = self.0.iter().zip(arguments).map(|(field, argument)| {
            let place = part_mut(sample, &field.path).ok_or(StatusCode::BadInternalError)?;
            *place = from_variant(names, &field.ty, argument, place)?;
            Ok(())
        });
        Ok(each
            .map(|it: Result<_, _>| it.err().unwrap_or(StatusCode::Good))
            .collect())
    }

    /// The BrowseName of an instance, which is also its step in a NodeId (9.3.4.1).
    pub(super) fn name(&self, sample: &mut Value, handle: InstanceHandle) -> String {
        if self.is_empty() {
            return "Instance".into();
        }
        let parts = self.0.iter().map(|field| {
            let text = text(&field.ty, part_mut(sample, &field.path)?)?;
            Some(id::escape(&text, &[':', '#']))
        });
        match parts.collect::<Option<Vec<_>>>().map(|it| it.join(":")) {
            Some(key) if key.len() <= MAX_NAME => format!("Instance_{key}"),
            _ => format!("Instance_#{handle}"),
        }
    }
}
