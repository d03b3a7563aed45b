//! The DDS type of a dataset (OPC UA/DDS Gateway, 8.2 and Table 8.16).

mod names;
mod ros2;
pub(crate) mod standard;

use std::collections::{HashMap, HashSet};

use taktgate_uadp::{
    BuiltinType, DataSet, DataType, Enumeration, Field, OptionSet, Structure, StructureKind,
};
use taktgate_xtypes::{
    BitmaskType, Case, EnumType, Member, Primitive, Representation, StructType, Type, UnionType,
};

use crate::item::Bound;
use crate::{CompileError, Members, limits, schema};
use names::{MemberNames, Names};
pub use ros2::ros2_member_names;

/// A final structure with the dataset's name, a member for each field, and then the `members`.
///
/// `::` in the name of a dataset or type separates modules. A name that IDL does not allow is
/// mended: other characters than ASCII letters and digits become `_`, and an `x` goes before
/// anything but a letter. A name that is taken, in whatever case, gets `_` and a number: a member
/// its id, anything else the next from 2. Names are not part of a serialized sample.
pub fn derive_type(dataset: &DataSet, members: &Members) -> Result<StructType, CompileError> {
    limits::check(dataset)?;
    let mut types = Types::new();
    let name = types.names.add_last(&dataset.name);
    let extra = members.fields();
    let fields = || dataset.fields.iter().chain(&extra);
    let mut members = types.members(&name, fields(), ("key", fields().map(|field| field.key)));
    for (member, field) in members.iter_mut().zip(fields()) {
        if field.key && !can_be_key(&member.ty) {
            return Err(CompileError::UnsupportedKey {
                field: field.name.clone(),
            });
        }
        member.key = field.key;
    }
    // Cyclone DDS compares hashes, so the type must be what its IDL compiles to.
    Ok(StructType::new(name, members).with_nested_parts())
}

/// The type that a field would be given.
pub(crate) fn field_type(field: &Field) -> Type {
    Types::new().field(field)
}

/// Whether the type of `dataset` has optional members, and so cannot be sent in XCDR1.
/// False for a dataset that has no type.
pub fn needs_xcdr2(dataset: &DataSet) -> bool {
    derive_type(dataset, &Members::default()).is_ok_and(|ty| ty.needs_xcdr2())
}

/// Refuses XCDR1 for `ty`, the type of `dataset`, if it needs more.
pub(crate) fn require_representation(
    dataset: &DataSet,
    ty: &StructType,
    representation: Representation,
) -> Result<(), CompileError> {
    let mut pairs = dataset.fields.iter().zip(&ty.members);
    match pairs.find(|(_, member)| member.ty.needs_xcdr2()) {
        Some((field, _)) if representation == Representation::Xcdr1 => {
            Err(CompileError::NeedsXcdr2 {
                field: field.name.clone(),
            })
        }
        _ => Ok(()),
    }
}

/// XTypes forbids optional keys, and implementations disagree on the hash of a union.
fn can_be_key(ty: &Type) -> bool {
    match ty {
        Type::Sequence { element, .. } => can_be_key(element),
        Type::Struct(ty) => {
            let mut members = ty.all_members().into_iter();
            members.all(|member| !member.optional && can_be_key(&member.ty))
        }
        Type::Union(_) => false,
        _ => true,
    }
}

/// Gives equal definitions one type, and different ones different names.
struct Types {
    names: Names,
    scalars: HashMap<DataType, Type>,
    matrices: HashMap<DataType, Type>,
}

impl Types {
    fn new() -> Self {
        Self {
            names: Names::new(),
            scalars: HashMap::new(),
            matrices: HashMap::new(),
        }
    }

    /// `annotated` names an annotation, and says of each field whether it has it.
    fn members<'a>(
        &mut self,
        owner: &str,
        fields: impl Iterator<Item = &'a Field>,
        annotated: (&str, impl Iterator<Item = bool>),
    ) -> Vec<Member> {
        let mut names = MemberNames::new(owner);
        let (annotation, marks) = annotated;
        let last = (0..).zip(marks).filter(|&(_, marked)| marked).last();
        let members = (0..).zip(fields).map(|(id, field)| {
            let later = last.filter(|&(last, _)| last > id).map(|_| annotation);
            Member::new(names.add(&field.name, id, later), id, self.field(field))
        });
        members.collect()
    }

    fn field(&mut self, field: &Field) -> Type {
        let bound = Bound(field.max_string_length).get();
        match field.array_dimensions[..] {
            [] => self.scalar(&field.data_type, bound),
            [len] => self
                .scalar(&field.data_type, bound)
                .sequence(Bound(len).get()),
            _ => self.matrix(&field.data_type),
        }
    }

    fn matrix(&mut self, data_type: &DataType) -> Type {
        if let Some(known) = self.matrices.get(data_type) {
            return known.clone();
        }
        let element = self.scalar(data_type, None);
        let name = format!("{data_type}Matrix");
        let name = match data_type {
            DataType::Builtin(_) => standard::qualified(&name),
            _ => self.names.add(&name),
        };
        let matrix = standard::matrix(name, element);
        self.matrices.insert(data_type.clone(), matrix.clone());
        matrix
    }

    fn scalar(&mut self, data_type: &DataType, bound: Option<u32>) -> Type {
        if let Some(known) = self.scalars.get(data_type) {
            return known.clone();
        }
        let ty = match data_type {
            DataType::Builtin(builtin) => return standard::scalar(*builtin, bound),
            DataType::Structure(structure) => self.structure(structure),
            DataType::Enumeration(enumeration) => self.enumeration(enumeration),
            DataType::OptionSet(set) => self.option_set(set),
        };
        self.scalars.insert(data_type.clone(), ty.clone());
        ty
    }

    fn structure(&mut self, structure: &Structure) -> Type {
        let name = self.names.add(&structure.name);
        let optional = structure
            .fields
            .iter()
            .map(|field| structure.is_optional(field));
        let mut members = self.members(&name, structure.fields.iter(), ("optional", optional));
        if structure.kind == StructureKind::Union {
            let cases = (1..).zip(members);
            let cases = cases
                .map(|(switch, member)| Case::new(member.name, member.id, vec![switch], member.ty));
            return Type::from(UnionType::new(name, Primitive::UInt32, cases.collect()));
        }
        for (member, field) in members.iter_mut().zip(&structure.fields) {
            member.optional = structure.is_optional(field);
        }
        StructType::new(name, members).into()
    }

    /// Of several names for one value, the first is kept.
    fn enumeration(&mut self, enumeration: &Enumeration) -> Type {
        if schema::Enumeration::new(enumeration).is_none_or(|values| values.is_int32) {
            return Primitive::Int32.into();
        }
        let name = self.names.add(&enumeration.name);
        let mut seen = HashSet::new();
        let values = enumeration.values.iter();
        let literals = values
            .filter(|(_, value)| seen.insert(*value))
            .map(|(literal, value)| (self.constant(&name, literal), *value));
        let literals = literals.collect();
        EnumType::new(name, literals).into()
    }

    fn option_set(&mut self, set: &OptionSet) -> Type {
        let name = self.names.add(&set.name);
        if let Some(size) = set.base.fixed_size() {
            return self.bitmask(name, set, size);
        }
        let bits = match set.byte_len() {
            len @ ..=8 => {
                let (scope, local) = names::split(&name);
                let name = self.names.add_in(scope, &format!("{local}Bits"));
                self.bitmask(name, set, len as usize)
            }
            len => standard::scalar(BuiltinType::ByteString, Some(len)),
        };
        let mut names = MemberNames::new(&name);
        let members = (0..).zip(["value", "valid_bits"]);
        let members =
            members.map(|(id, name)| Member::new(names.add(name, id, None), id, bits.clone()));
        StructType::new(name, members.collect()).into()
    }

    /// Every bit gets a flag, since Cyclone DDS drops a sample in which one with none is set.
    fn bitmask(&mut self, name: String, set: &OptionSet, size: usize) -> Type {
        let positions = (0..64).take(8 * size);
        let flags = positions.map(|position: u8| {
            let named = set.bits.iter().find(|(_, at)| *at == u16::from(position));
            let flag = named.map_or_else(|| format!("Bit{position}"), |(flag, _)| flag.clone());
            (self.constant(&name, &flag), position)
        });
        let flags: Vec<_> = flags.collect();
        let bit_bound = flags.last().map_or(0, |(_, position)| position + 1);
        BitmaskType::new(name, bit_bound, flags).into()
    }

    /// A literal or flag belongs to the module of its type, so it starts with the type's name.
    fn constant(&mut self, owner: &str, name: &str) -> String {
        let (scope, owner) = names::split(owner);
        let qualified = self.names.add_in(scope, &format!("{owner}_{name}"));
        names::split(&qualified).1.to_owned()
    }
}
