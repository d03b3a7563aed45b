//! References by name, which is how a type contains itself.
//!
//! A cycle of `Arc`s would never be freed, and peers send us types. So the types of a recursion are
//! unrolled instead, one [`Level`] at a time as far as someone looks, which is as deep as a value.

use std::collections::HashMap;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, OnceLock};

use crate::{StructType, Type};

/// A reference to a named type. Two are equal if their names are.
#[derive(Clone)]
pub struct Forward {
    name: String,
    level: Option<Arc<Level>>,
}

impl Forward {
    pub(crate) fn new(name: String) -> Self {
        Self { name, level: None }
    }

    /// The scoped name of the type.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The type, once a [`Library`](crate::Library) has linked the reference.
    pub fn target(&self) -> Option<&Type> {
        self.level.as_ref()?.types().get(&self.name)
    }
}

impl PartialEq for Forward {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Forward {}

impl Hash for Forward {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl fmt::Debug for Forward {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.name.fmt(f)
    }
}

/// Looks up references for a walk over all of a type, so that it stays on one [`Level`].
#[derive(Default)]
pub(crate) struct Targets(HashMap<String, Type>);

impl Targets {
    pub(crate) fn get(&mut self, forward: &Forward) -> Option<Type> {
        if !self.0.contains_key(&forward.name) {
            self.0.extend(forward.level.as_ref()?.types().clone());
        }
        self.0.get(&forward.name).cloned()
    }
}

/// One copy of a set of types that contain each other.
pub(crate) struct Level {
    /// With unbound references to each other, and a base before what derives from it.
    templates: Arc<[Type]>,
    types: OnceLock<HashMap<String, Type>>,
}

impl Level {
    pub(crate) fn new(templates: Arc<[Type]>) -> Self {
        let types = OnceLock::new();
        Self { templates, types }
    }

    /// The types by name, with their references bound to the next level.
    pub(crate) fn types(&self) -> &HashMap<String, Type> {
        self.types.get_or_init(|| {
            let next = Arc::new(Self::new(self.templates.clone()));
            let mut types = HashMap::<String, Type>::new();
            for template in self.templates.iter() {
                let bind = |ty: &Type| match ty {
                    Type::Forward(Forward { name, .. }) => Type::Forward(Forward {
                        name: name.clone(),
                        level: Some(next.clone()),
                    }),
                    _ => ty.clone(),
                };
                let ty = template.with_references(&bind, |base| {
                    let own = types.get(&base.name).and_then(Type::as_struct);
                    own.unwrap_or(base).clone()
                });
                types.insert(template.name().unwrap_or_default().to_owned(), ty);
            }
            types
        })
    }
}

impl Type {
    /// This definition with each named type that it mentions replaced.
    pub(crate) fn with_references(
        &self,
        replace: &impl Fn(&Self) -> Self,
        base: impl FnOnce(&Arc<StructType>) -> Arc<StructType>,
    ) -> Self {
        let mut copy = self.clone();
        match &mut copy {
            Self::Struct(ty) => {
                let ty = Arc::make_mut(ty);
                ty.base = ty.base.as_ref().map(base);
                (ty.members.iter_mut()).for_each(|member| member.ty.replace_named(replace));
            }
            Self::Union(ty) => {
                let ty = Arc::make_mut(ty);
                ty.discriminator.replace_named(replace);
                (ty.cases.iter_mut()).for_each(|case| case.ty.replace_named(replace));
            }
            Self::Alias(alias) => Arc::make_mut(alias).ty.replace_named(replace),
            _ => {}
        }
        copy
    }

    fn replace_named(&mut self, replace: &impl Fn(&Self) -> Self) {
        match self {
            Self::Sequence { element, .. } | Self::Array { element, .. } => {
                element.replace_named(replace);
            }
            Self::Map { key, element, .. } => {
                key.replace_named(replace);
                element.replace_named(replace);
            }
            Self::Primitive(_) | Self::String { .. } | Self::WideString { .. } => {}
            _ => *self = replace(self),
        }
    }

    /// The named types that this definition mentions, in order.
    pub(crate) fn references(&self) -> Vec<Self> {
        let (mut left, mut named) = (self.parts(), Vec::new());
        while let Some(ty) = left.pop() {
            match ty.name() {
                Some(_) => named.push(ty),
                None => left.extend(ty.parts()),
            }
        }
        named.reverse();
        named
    }

    /// This definition with nothing but the names of the types that it mentions.
    pub(crate) fn shallow(&self) -> Self {
        self.with_references(&|ty| Self::forward(ty.name().unwrap_or_default()), |base| {
            StructType::new(&base.name, Vec::new()).into()
        })
    }
}
