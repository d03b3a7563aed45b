//! A set of named types.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::forward::{Level, Targets};
use crate::graph::{components, is_cycle};
use crate::rules::{self, Extent};
use crate::stored::Definition;
use crate::{MAX_EXPANDED, MAX_RECURSION, MAX_TYPES, StructType, Type, TypeError};

/// Named types, in the order of declaration.
///
/// [`insert`](Self::insert) them in any order, with [`Type::forward`] for those not at hand, and
/// then [`link`](Self::link). A type taken from a linked library needs the library no longer.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "Vec<Definition>", try_from = "Vec<Definition>")]
pub struct Library {
    types: Vec<Type>,
    positions: HashMap<String, usize>,
}

impl Library {
    /// An empty library.
    pub fn new() -> Self {
        Self::default()
    }

    /// The named types that `ty` uses, and then `ty` if it has a name.
    pub fn of(ty: &Type) -> Self {
        let mut library = Self::new();
        library.gather(ty);
        library
    }

    /// The type with this scoped name, which may start with `::`.
    pub fn get(&self, name: &str) -> Option<&Type> {
        let name = name.strip_prefix("::").unwrap_or(name);
        Some(&self.types[*self.positions.get(name)?])
    }

    /// The types in the order of declaration.
    pub fn iter(&self) -> std::slice::Iter<'_, Type> {
        self.types.iter()
    }

    /// Adds a named type, after those that it uses whose names are new. Adding the same definition
    /// again does nothing.
    pub fn insert(&mut self, ty: impl Into<Type>) -> Result<(), TypeError> {
        let ty = ty.into();
        let ty = ty.definition();
        let name = ty.name().filter(|_| !matches!(ty, Type::Forward(_)));
        let name = name.ok_or_else(|| TypeError::new(ty, "it is not a named definition"))?;
        match self.get(name) {
            Some(known) if known.shallow() == ty.shallow() => return Ok(()),
            Some(_) => return Err(TypeError::new(ty, "another type has this name")),
            None => self.gather(ty),
        }
        self.check_len()
    }

    fn check_len(&self) -> Result<(), TypeError> {
        self.types.get(MAX_TYPES).map_or(Ok(()), |ty| {
            let cause = format!("there are more than {MAX_TYPES} types");
            Err(TypeError::new(ty, cause))
        })
    }

    fn gather(&mut self, root: &Type) {
        let (mut left, mut seen) = (vec![(root.clone(), false)], HashSet::new());
        let mut targets = Targets::default();
        while let Some((ty, is_ready)) = left.pop() {
            let is_new = |name: &str| self.get(name).is_none() && seen.insert(name.to_owned());
            if is_ready {
                self.push(ty);
            } else if let Type::Forward(forward) = &ty {
                left.extend(targets.get(forward).map(|ty| (ty, false)));
            } else if ty.name().is_none_or(is_new) {
                let used = ty.references();
                left.push((ty, true));
                left.extend(used.into_iter().rev().map(|ty| (ty, false)));
            }
        }
    }

    /// Adds a definition, and not the types in it.
    pub(crate) fn push(&mut self, ty: Type) {
        if let Some(name) = ty.name() {
            self.positions.insert(name.to_owned(), self.types.len());
            self.types.push(ty);
        }
    }

    /// Binds every reference, and checks each type against the rules of 7.2 and the limits.
    pub fn link(&mut self) -> Result<(), TypeError> {
        self.check_len()?;
        let edges = self.edges(Type::references)?;
        let ranks = self.ranks()?;
        let (mut extents, mut inherited) = (HashMap::new(), 0);
        for mut component in components(&edges) {
            component.sort_by_key(|&at| ranks[at]);
            let within: HashSet<_> = component.iter().copied().collect();
            for &at in &component {
                let ty = self.bound(&self.types[at], &within)?;
                let extent = Extent::of(&ty, &extents)?;
                // Each structure is checked with all that it inherits.
                if let Type::Struct(derived) = &ty {
                    let bases = std::iter::successors(derived.base.as_ref(), |it| it.base.as_ref());
                    inherited += bases.map(|base| base.members.len()).sum::<usize>();
                }
                if inherited > MAX_EXPANDED {
                    let cause =
                        format!("the types inherit more than {MAX_EXPANDED} members in all");
                    return Err(TypeError::new(&ty, cause));
                }
                extents.insert(ty.to_string(), extent);
                self.types[at] = ty;
            }
            if component.len() > MAX_RECURSION {
                let cause = format!("more than {MAX_RECURSION} types contain each other");
                return Err(TypeError::new(&self.types[component[0]], cause));
            }
            if is_cycle(&component, &edges) {
                let templates = component.iter().map(|&at| self.types[at].clone());
                let level = Level::new(templates.collect());
                for (name, ty) in level.types() {
                    self.types[self.positions[name]] = ty.clone();
                }
            }
            (component.iter()).try_for_each(|&at| rules::check(&self.types[at]))?;
        }
        Ok(())
    }

    /// For each type, the positions of those that `used` gives.
    pub(crate) fn edges(&self, used: fn(&Type) -> Vec<Type>) -> Result<Vec<Vec<usize>>, TypeError> {
        let edges = self.types.iter().map(|ty| {
            let position = |used: Type| {
                let position = self.positions.get(used.name().unwrap_or_default()).copied();
                position.ok_or_else(|| TypeError::new(ty, format!("`{used}` is not defined")))
            };
            used(ty).into_iter().map(position).collect()
        });
        edges.collect()
    }

    /// An order in which each type comes after those that every value of it contains.
    fn ranks(&self) -> Result<Vec<usize>, TypeError> {
        let edges = self.edges(rules::always_contained)?;
        let mut ranks = vec![0; edges.len()];
        for (rank, component) in components(&edges).into_iter().enumerate() {
            if is_cycle(&component, &edges) {
                let cause = "it contains itself, and not through a sequence, a map, a union or \
                             an optional member";
                return Err(TypeError::new(&self.types[component[0]], cause));
            }
            ranks[component[0]] = rank;
        }
        Ok(ranks)
    }

    /// `ty` with the library's own definitions in it, but only the names of those `within` its
    /// recursion.
    fn bound(&self, ty: &Type, within: &HashSet<usize>) -> Result<Type, TypeError> {
        let replace = |used: &Type| {
            let name = used.name().unwrap_or_default();
            match self.positions.get(name) {
                Some(at) if !within.contains(at) => self.types[*at].clone(),
                _ => Type::forward(name),
            }
        };
        let mut has_other_base = false;
        let bound = ty.with_references(&replace, |base| {
            let own = self.get(&base.name).and_then(Type::as_struct);
            has_other_base = own.is_none();
            own.unwrap_or(base).clone()
        });
        if has_other_base {
            return Err(TypeError::new(ty, "its base is not a structure"));
        }
        Ok(bound)
    }
}

impl<'a> IntoIterator for &'a Library {
    type Item = &'a Type;
    type IntoIter = std::slice::Iter<'a, Type>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl StructType {
    /// This type with each structure and union in it marked `@nested`, as its IDL has them. Their
    /// names must differ, and none may be recursive.
    pub fn with_nested_parts(self) -> Self {
        let (root, mut marked) = (Type::from(self.clone()), HashMap::<String, Type>::new());
        let replaced = |ty: &Type, marked: &HashMap<String, Type>| {
            let replace = |used: &Type| marked.get(&used.to_string()).unwrap_or(used).clone();
            ty.with_references(&replace, |base| {
                marked
                    .get(&base.name)
                    .and_then(Type::as_struct)
                    .unwrap_or(base)
                    .clone()
            })
        };
        for ty in Library::of(&root)
            .iter()
            .filter(|ty| ty.name() != root.name())
        {
            let mut ty = replaced(ty, &marked);
            match &mut ty {
                Type::Struct(ty) => Arc::make_mut(ty).annotations.nested = true,
                Type::Union(ty) => Arc::make_mut(ty).annotations.nested = true,
                _ => {}
            }
            marked.insert(ty.to_string(), ty);
        }
        replaced(&root, &marked).try_into().unwrap_or(self)
    }
}
