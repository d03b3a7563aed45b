//! Types as peers exchange them: TypeObjects (7.3.4), and the TypeLookup service's messages.

mod assemble;
mod codes;
mod identifier;
pub mod lookup;
mod read;
mod write;

use std::collections::{BTreeSet, HashMap, HashSet};

pub use assemble::TypeAssembler;
pub use identifier::{Equivalence, TypeIdentifier, TypeInformation};
use write::Writer;

use crate::annotations::name_hash;
use crate::graph::{components, is_cycle};
use crate::output::Output;
use crate::{ByteOrder, Encapsulation, Extensibility, Library, Representation, Type, TypeError};

/// The most bytes in the minimal, or the complete, TypeObjects of a type and all that it uses.
pub const MAX_TYPE_BYTES: usize = 1 << 20;
const MAX_NAME_BYTES: usize = 256;
/// That in which a TypeObject is hashed (7.3.4.5).
const ENCODING: Encapsulation = Encapsulation::new(Representation::Xcdr2, ByteOrder::Little);

/// A serialized TypeObject, with its DHEADER.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TypeObject {
    /// What stands for it.
    pub id: TypeIdentifier,
    /// In XCDR2.
    pub bytes: Vec<u8>,
    /// Ours are little-endian.
    pub byte_order: ByteOrder,
}

impl TypeObject {
    fn encapsulation(&self) -> Encapsulation {
        Encapsulation::new(Representation::Xcdr2, self.byte_order)
    }
}

/// The minimal and complete TypeObjects of a type and of all that it uses.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TypeObjects {
    ty: Type,
    /// The minimal and the complete ones. Each list starts with that of the type itself.
    objects: [Vec<TypeObject>; 2],
    minimal_ids: HashMap<String, TypeIdentifier>,
}

impl TypeObjects {
    /// Those of a named type.
    pub fn of(ty: &Type) -> Result<Self, TypeError> {
        let library = Library::of(ty);
        library.iter().try_for_each(check)?;
        let types: Vec<_> = library.iter().collect();
        let edges = library.edges(Type::references)?;
        let root = ty
            .name()
            .ok_or_else(|| TypeError::new(ty, "it has no name"))?;
        let mut minimal_ids = None;
        let objects = [Equivalence::Minimal, Equivalence::Complete].map(|equivalence| {
            let (mut ids, mut objects) = (HashMap::new(), Vec::new());
            for component in components(&edges) {
                let members = component.iter().map(|&at| types[at]).collect();
                let is_recursion = is_cycle(&component, &edges);
                objects.extend(hashed(members, is_recursion, equivalence, &mut ids));
            }
            // Types that differ only in names have the same minimal TypeObject.
            let mut seen = HashSet::new();
            objects.retain(|object| seen.insert(object.id));
            objects.sort_by_key(|object| Some(&object.id) != ids.get(root));
            minimal_ids.get_or_insert(ids);
            objects
        });
        let size = |list: &Vec<TypeObject>| list.iter().map(|it| it.bytes.len()).sum();
        if objects
            .iter()
            .any(|list| !(1..=MAX_TYPE_BYTES).contains(&size(list)))
        {
            return Err(TypeError::new(ty, too_large()));
        }
        Ok(Self {
            ty: ty.clone(),
            minimal_ids: minimal_ids.unwrap_or_default(),
            objects,
        })
    }

    /// The type that they describe.
    pub fn ty(&self) -> &Type {
        &self.ty
    }

    /// The TypeObject of the type, and then those of the types that it uses.
    pub fn list(&self, equivalence: Equivalence) -> &[TypeObject] {
        &self.objects[equivalence as usize]
    }

    /// The identifier of the type.
    pub fn id(&self, equivalence: Equivalence) -> TypeIdentifier {
        self.list(equivalence)[0].id
    }

    /// The names and minimal identifiers of the final structures and unions in the type that have
    /// no header in front of them, and so match only their equivalents (7.2.4.3).
    pub fn undelimited(&self) -> Vec<(String, TypeIdentifier)> {
        let mut names = BTreeSet::new();
        self.ty.contains(|ty| {
            let is_bare = ty.extensibility() != Extensibility::Mutable
                && !matches!(ty, Type::Alias(_) | Type::Forward(_));
            let has_base = matches!(ty, Type::Struct(ty) if ty.base.is_some());
            let parts = ty.parts().into_iter().skip(has_base.into());
            for part in parts.filter(|_| is_bare) {
                if let part @ (Type::Struct(_) | Type::Union(_)) = part.resolved()
                    && part.extensibility() == Extensibility::Final
                {
                    names.insert(part.to_string());
                }
            }
            false
        });
        let with_id = |name: String| self.minimal_ids.get(&name).map(|id| (name, *id));
        names.into_iter().filter_map(with_id).collect()
    }

    /// The TypeObject that `id` stands for, or all of its recursion.
    pub fn find(&self, id: TypeIdentifier) -> impl Iterator<Item = &TypeObject> {
        let all = self.list(id.equivalence).iter();
        all.filter(move |object| object.id.whole() == id.whole())
    }

    /// The TypeObjects of all that the type `id` uses, directly or not.
    pub fn dependencies(&self, id: TypeIdentifier) -> Vec<&TypeObject> {
        let all = self.list(id.equivalence);
        let Some(root) = self.find(id).next() else {
            return Vec::new();
        };
        let mut assembler = TypeAssembler::new(root.id);
        // Our own TypeObjects can be read.
        let _ = assembler.add(all);
        let is_used = |it: &&TypeObject| it.id != id && assembler.has(it.id);
        all.iter().filter(is_used).collect()
    }

    /// The little-endian value of `PID_TYPE_INFORMATION`.
    pub fn information(&self) -> Vec<u8> {
        let sized =
            |list: &Vec<TypeObject>| list.iter().map(|it| (it.id, it.bytes.len())).collect();
        identifier::information(self.objects.each_ref().map(sized))
    }
}

/// The TypeObjects of one type, or of one recursion (7.3.4.9.2). Adds their identifiers to `ids`.
fn hashed(
    mut types: Vec<&Type>,
    is_recursion: bool,
    equivalence: Equivalence,
    ids: &mut HashMap<String, TypeIdentifier>,
) -> Vec<TypeObject> {
    types.sort_by_key(|ty| ty.name());
    let len = u32::try_from(types.len()).unwrap_or(u32::MAX);
    let mut write = |shared: TypeIdentifier| -> Vec<_> {
        let numbered = (1..).zip(&types).map(|(index, ty)| {
            let component = is_recursion.then_some((len, index));
            (
                ty.to_string(),
                TypeIdentifier {
                    component,
                    ..shared
                },
            )
        });
        ids.extend(numbered);
        let writer = Writer { equivalence, ids };
        let objects = types.iter().map(|ty| TypeObject {
            id: writer.ids[&ty.to_string()],
            bytes: writer.object(ty),
            byte_order: ENCODING.byte_order,
        });
        objects.collect()
    };
    let drafts = write(TypeIdentifier {
        equivalence,
        hash: [0; 14],
        component: None,
    });
    let mut out = Output::new(ENCODING);
    if is_recursion {
        out.sequence(&drafts, |out, object| object.write(out));
    } else {
        drafts.iter().for_each(|object| object.write(&mut out));
    }
    write(TypeIdentifier::of(equivalence, &out.body))
}

impl TypeObject {
    fn write(&self, out: &mut Output) {
        out.align(4);
        out.bytes(&self.bytes);
    }
}

fn too_large() -> String {
    format!("its TypeObjects take more than {MAX_TYPE_BYTES} bytes")
}

/// Refuses what a TypeObject has no room for.
fn check(ty: &Type) -> Result<(), TypeError> {
    let fits = |label: &i64| i32::try_from(*label).is_ok() || u32::try_from(*label).is_ok();
    let names: Vec<&String> = match ty {
        Type::Struct(ty) => ty.members.iter().map(|it| &it.name).collect(),
        Type::Union(union) if !union.cases.iter().flat_map(|it| &it.labels).all(fits) => {
            return Err(TypeError::new(
                ty,
                "a TypeObject holds labels of at most 32 bits",
            ));
        }
        Type::Union(ty) => ty.cases.iter().map(|it| &it.name).collect(),
        Type::Enum(ty) => ty.literals.iter().map(|it| &it.0).collect(),
        Type::Bitmask(ty) => ty.flags.iter().map(|it| &it.0).collect(),
        Type::Bitset(ty) => ty.fields.iter().map(|it| &it.name).collect(),
        _ => Vec::new(),
    };
    let mut lengths = names
        .iter()
        .map(|name| name.len())
        .chain(ty.name().map(str::len));
    if lengths.any(|len| len > MAX_NAME_BYTES) {
        let cause = format!("a TypeObject holds names of at most {MAX_NAME_BYTES} bytes");
        return Err(TypeError::new(ty, cause));
    }
    Ok(())
}

/// What stands for a name of which only the hash is known.
fn hashed_name(hash: [u8; 4]) -> String {
    format!("#{:08x}", u32::from_be_bytes(hash))
}

pub(crate) fn is_hashed(name: &str) -> bool {
    name.starts_with('#')
}

/// The hash of a name, or the one that it stands for.
pub(crate) fn hash_of(name: &str) -> [u8; 4] {
    let hash = name
        .strip_prefix('#')
        .and_then(|it| u32::from_str_radix(it, 16).ok());
    hash.map_or_else(|| name_hash(name), u32::to_be_bytes)
}
