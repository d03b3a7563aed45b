//! The parts of a sample that are nodes (9.2.4, 9.2.5).

use opcua::nodes::AccessLevel;
use opcua::types::{NodeClass, ReferenceTypeId};
use taktgate_xtypes::{Type, Value};

use super::node::Node;
use super::{id, key};
use crate::mapping::{Names, element, is_object, label};

#[derive(Clone)]
pub(super) struct Place<'a> {
    pub(super) ty: &'a Type,
    pub(super) value: &'a Value,
    /// The BrowseName.
    name: String,
    /// The number of each member, element or entry on the way to it.
    pub(super) path: Vec<usize>,
    pub(super) optional: bool,
    /// Whether some of it belongs to the key.
    in_key: bool,
}

/// An integer, a string or the like, in a way that no other value of its type has.
pub(super) fn text(ty: &Type, value: &Value) -> Option<String> {
    match (ty.resolved(), value) {
        (_, Value::String(text)) => Some(text.clone()),
        (_, Value::Boolean(truth)) => Some(truth.to_string()),
        (Type::Enum(ty), Value::Enum(number)) => ty.literal((*number).into()).map(str::to_owned),
        _ => value.as_integer().map(|number| number.to_string()),
    }
}

pub(super) fn part_mut<'a>(value: &'a mut Value, path: &[usize]) -> Option<&'a mut Value> {
    path.iter().try_fold(value, |value, &at| match value {
        Value::Struct(parts) | Value::List(parts) => parts.get_mut(at),
        Value::Map(entries) => entries.get_mut(at).map(|entry| &mut entry.1),
        _ => None,
    })
}

impl<'a> Place<'a> {
    /// The instance whose path is `instance`.
    pub(super) fn root(ty: &'a Type, value: &'a Value, instance: &str) -> Self {
        Self {
            ty,
            value,
            name: id::last(instance).into(),
            path: Vec::new(),
            optional: false,
            in_key: ty.is_keyed(),
        }
    }

    /// The place that `way` leads to from here.
    pub(super) fn find(self, way: Option<&str>) -> Option<Self> {
        let mut steps = way.into_iter().flat_map(|way| way.split('.'));
        steps.try_fold(self, |place, step| {
            let (spelling, child) = place.child(place.position(step)?)?;
            (spelling == step).then_some(child)
        })
    }

    fn position(&self, step: &str) -> Option<usize> {
        let spells =
            |name: &str| name == step || step.contains('%') && id::escape(name, &[]) == step;
        match (self.ty.resolved(), self.value) {
            (Type::Struct(ty), _) => ty.all_members().iter().position(|it| spells(&it.name)),
            (Type::Map { key, .. }, Value::Map(entries)) => {
                (entries.iter()).position(|entry| text(key, &entry.0).is_some_and(|it| spells(&it)))
            }
            (Type::Array { dimensions, .. }, _) => {
                let mut indices = step.split('_').zip(dimensions);
                indices.try_fold(0_usize, |at, (index, &size)| {
                    at.checked_mul(size as usize)?
                        .checked_add(index.parse().ok()?)
                })
            }
            _ => step.parse().ok(),
        }
    }

    /// Its member, element or entry number `at`, if that is a node, and the step that leads there.
    pub(super) fn child(&self, at: usize) -> Option<(String, Self)> {
        let child = |ty, value, name| Self {
            ty,
            value,
            name,
            path: [&self.path[..], &[at]].concat(),
            optional: false,
            in_key: self.in_key,
        };
        match (self.ty.resolved(), self.value) {
            (Type::Struct(ty), Value::Struct(values)) => {
                let member = *ty.all_members().get(at)?;
                let place = Self {
                    optional: member.optional,
                    in_key: self.in_key && key::includes(ty, member),
                    ..child(&member.ty, values.get(at)?, member.name.clone())
                };
                Some((id::escape(&member.name, &[]), place))
            }
            (Type::Map { key, element, .. }, Value::Map(entries)) => {
                let entry = entries.get(at)?;
                let name = text(key, &entry.0)?;
                Some((id::escape(&name, &[]), child(element, &entry.1, name)))
            }
            (ty, Value::List(values)) => {
                let (element, value) = (element(ty)?, values.get(at)?);
                let stem = match element.as_struct() {
                    Some(element) => &element.name,
                    None if is_object(ty) => &self.name,
                    None => return None,
                };
                let index = index(ty, at);
                let name = format!("{stem}_{index}");
                Some((index, child(element, value, name)))
            }
            _ => None,
        }
    }

    /// The kind of reference that leads to its children.
    pub(super) fn link(&self) -> ReferenceTypeId {
        match element(self.ty) {
            Some(_) => ReferenceTypeId::HasOrderedComponent,
            None => ReferenceTypeId::HasComponent,
        }
    }

    /// Whether all of it belongs to the key.
    pub(super) fn is_key(&self) -> bool {
        self.in_key && !self.ty.as_struct().is_some_and(|ty| ty.is_keyed())
    }

    /// `access` is the topic's.
    pub(super) fn node(&self, path: &str, names: &Names, mut access: AccessLevel) -> Node {
        if is_object(self.ty) {
            return Node::new(id::node(path), &self.name, NodeClass::Object);
        }
        if self.is_key() {
            access.remove(AccessLevel::CURRENT_WRITE);
        }
        let (data_type, dimensions) = names.shape(self.ty);
        let node = Node {
            data_type,
            dimensions,
            access,
            ..Node::new(id::node(path), &self.name, NodeClass::Variable)
        };
        match self.ty.as_struct() {
            Some(_) => node.of_type(names.id(&label(self.ty), "VariableType")),
            None => node,
        }
    }
}

/// As in `1_2_3`.
fn index(ty: &Type, mut at: usize) -> String {
    let Type::Array { dimensions, .. } = ty else {
        return at.to_string();
    };
    let mut indices = Vec::new();
    for size in dimensions.iter().rev().map(|&size| size.max(1) as usize) {
        indices.insert(0, (at % size).to_string());
        at /= size;
    }
    indices.join("_")
}
