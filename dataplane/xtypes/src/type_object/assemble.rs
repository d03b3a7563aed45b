//! Putting a type together from a peer's TypeObjects.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use super::{MAX_TYPE_BYTES, TypeIdentifier, TypeObject, read};
use crate::input::Input;
use crate::{Library, MAX_DEPTH, Primitive, StructType, Type, TypeError};

/// Collects the TypeObjects of one type, as they name each other.
///
/// Their hashes are not checked, so what it gives is only as good as the peer that sent them.
/// From minimal TypeObjects come made-up names for types, and `#` and a hash for members.
#[derive(Debug, Clone)]
pub struct TypeAssembler {
    root: TypeIdentifier,
    missing: BTreeSet<TypeIdentifier>,
    /// By the text of their identifiers, which is also how they refer to each other.
    definitions: HashMap<String, Type>,
    order: Vec<String>,
    bytes: usize,
}

impl TypeAssembler {
    /// Starts with nothing but the identifier of the type.
    pub fn new(root: TypeIdentifier) -> Self {
        Self {
            root,
            missing: [root].into(),
            definitions: HashMap::new(),
            order: Vec::new(),
            bytes: 0,
        }
    }

    /// What to ask for next. Nothing, once the type is whole.
    pub fn missing(&self) -> Vec<TypeIdentifier> {
        let mut ids: Vec<_> = self.missing.iter().map(|id| id.whole()).collect();
        ids.dedup();
        ids
    }

    /// The size of the TypeObjects taken in so far.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Takes in those of `objects` that the type needs, in whatever order they are.
    pub fn add(&mut self, objects: &[TypeObject]) -> Result<(), TypeError> {
        let offered: HashMap<_, _> = objects.iter().map(|object| (object.id, object)).collect();
        let mut wanted: Vec<_> = self.missing.iter().copied().collect();
        while let Some(id) = wanted.pop() {
            let Some(object) = offered.get(&id).filter(|_| self.missing.remove(&id)) else {
                continue;
            };
            let error = |cause| TypeError::new(&Type::forward(id.to_string()), cause);
            self.bytes += object.bytes.len();
            if self.bytes > MAX_TYPE_BYTES {
                return Err(error(super::too_large()));
            }
            let read = read::object(id, Input::new(&object.bytes, object.encapsulation()));
            let (ty, used) =
                read.map_err(|kind| error(format!("its TypeObject is not valid: {kind}")))?;
            self.definitions.insert(id.to_string(), ty);
            self.order.push(id.to_string());
            for id in used {
                if !self.has(id) && self.missing.insert(id) {
                    wanted.push(id);
                }
            }
        }
        Ok(())
    }

    /// The type, linked and checked.
    pub fn finish(&self) -> Result<Type, TypeError> {
        // One name for two types is the peer's fault, and need not stop us. The library's limits
        // go by names, so no two may stay alike.
        let mut taken = HashSet::new();
        let names = self.order.iter().map(|id| {
            let mut name = self.definitions[id].to_string();
            while !taken.insert(name.clone()) {
                name = format!("{name}_{id}");
            }
            (&**id, name)
        });
        let names: HashMap<_, _> = names.collect();
        let name_of = |id: &str| names.get(id).map_or(id, |name| name).to_owned();
        let mut library = Library::new();
        for id in self.order.iter().rev() {
            let mut ty = self.definitions[id].clone();
            if let Type::Union(union) = &mut ty {
                let holder = self.follow(&union.discriminator).1.holder();
                let cases = Arc::make_mut(union).cases.iter_mut();
                (cases.flat_map(|case| &mut case.labels)).for_each(|it| *it = label(*it, holder));
            }
            let replace = |used: &Type| Type::forward(name_of(&used.to_string()));
            let ty = ty.with_references(&replace, |base| {
                let base = Type::forward(&base.name);
                let (id, _) = self.follow(&base);
                StructType::new(name_of(id), Vec::new()).into()
            });
            library.push(renamed(ty, name_of(id)));
        }
        library.link()?;
        let root = name_of(&self.root.to_string());
        let ty = library.get(&root).cloned();
        ty.ok_or_else(|| TypeError::new(&Type::forward(root), "its TypeObject is missing"))
    }

    /// The last identifier on the way through any aliases, and the type at the end.
    fn follow<'a>(&'a self, mut ty: &'a Type) -> (&'a str, &'a Type) {
        let mut last = "";
        for _ in 0..2 * MAX_DEPTH {
            ty = match ty {
                Type::Alias(alias) => &alias.ty,
                Type::Forward(id) if let Some(target) = self.definitions.get(id.name()) => {
                    last = id.name();
                    target
                }
                _ => break,
            };
        }
        (last, ty)
    }

    pub(super) fn has(&self, id: TypeIdentifier) -> bool {
        self.definitions.contains_key(&id.to_string())
    }
}

/// A TypeObject has every label as a signed number of 32 bits.
fn label(stated: i64, holder: Option<Primitive>) -> i64 {
    match holder {
        Some(Primitive::Octet | Primitive::Char8 | Primitive::UInt8) => stated & 0xff,
        Some(Primitive::Char16 | Primitive::UInt16) => stated & 0xffff,
        Some(Primitive::UInt32 | Primitive::UInt64) => stated & 0xffff_ffff,
        _ => stated,
    }
}

fn renamed(mut ty: Type, name: String) -> Type {
    match &mut ty {
        Type::Struct(ty) => Arc::make_mut(ty).name = name,
        Type::Union(ty) => Arc::make_mut(ty).name = name,
        Type::Enum(ty) => Arc::make_mut(ty).name = name,
        Type::Bitmask(ty) => Arc::make_mut(ty).name = name,
        Type::Bitset(ty) => Arc::make_mut(ty).name = name,
        Type::Alias(ty) => Arc::make_mut(ty).name = name,
        _ => {}
    }
    ty
}
