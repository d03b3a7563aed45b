//! Random DDS types with values, later versions of them, and what each value is in OPC UA.

use taktgate_uadp::plain::{Array, StructureValue, Value as Ua, Variant};
use taktgate_uadp::{DataType, Field};
use taktgate_xtypes::{
    Case, EnumType, Extensibility, Member, Primitive, StructType, TryConstruct, Type, UnionType,
    Value,
};

use crate::generate::Dice;

const EXTENSIBILITIES: [Extensibility; 3] = [
    Extensibility::Final,
    Extensibility::Appendable,
    Extensibility::Mutable,
];
const PRIMITIVES: [Primitive; 11] = [
    Primitive::Boolean,
    Primitive::Int8,
    Primitive::UInt8,
    Primitive::Int16,
    Primitive::UInt16,
    Primitive::Int32,
    Primitive::UInt32,
    Primitive::Int64,
    Primitive::UInt64,
    Primitive::Float32,
    Primitive::Float64,
];

impl Dice {
    /// A topic's type. One in so many members is more than a number.
    pub(crate) fn topic(&mut self) -> StructType {
        let rarity = self.pick(&[1, 2, 5, 1000]);
        let mut ty = self.record("T", rarity, 3, false);
        for member in &mut ty.members {
            let is_simple =
                member.ty.holder().is_some() || matches!(member.ty, Type::String { .. });
            member.key = is_simple && self.one_in(4);
        }
        ty
    }

    /// Only what stays a structure in the dataset may have `optionals`.
    fn record(&mut self, name: &str, rarity: u32, depth: u32, optionals: bool) -> StructType {
        let (stride, most) = (self.pick(&[1, 1, 7, 9000]), self.pick(&[3, 9]));
        let members = (0..=self.below(most)).map(|at| {
            let ty = self.any_type(&format!("{name}{at}"), rarity, depth, optionals);
            Member {
                optional: optionals && self.one_in(3),
                ..Member::new(format!("m{at}"), at * stride, ty)
            }
        });
        let members = members.collect();
        StructType {
            extensibility: self.pick(&EXTENSIBILITIES),
            ..StructType::new(name, members)
        }
    }

    fn any_type(&mut self, name: &str, rarity: u32, depth: u32, optionals: bool) -> Type {
        if depth > 0 && self.one_in(6) {
            return self.record(name, rarity, depth - 1, optionals).into();
        }
        if !self.one_in(rarity) {
            return self.pick(&PRIMITIVES).into();
        }
        let bound = self.pick(&[None, Some(1), Some(4)]);
        let element = |dice: &mut Self| loop {
            let ty = dice.any_type(name, rarity, depth.saturating_sub(1), true);
            if !matches!(ty, Type::Sequence { .. } | Type::Array { .. }) {
                break ty;
            }
        };
        match self.below(if depth == 0 { 4 } else { 8 }) {
            0 => Type::String { bound },
            1 => Type::WideString { bound },
            2 => Type::from(EnumType {
                bit_bound: self.pick(&[8, 16, 32]),
                ..EnumType::new(
                    name,
                    vec![("a".into(), 3), ("b".into(), 0), ("c".into(), 9)],
                )
            }),
            3 => self.pick(&PRIMITIVES).into(),
            4 | 5 => element(self).sequence(bound),
            6 => element(self).array(vec![1 + self.below(3)]),
            _ => {
                let cases = (0..2).map(|at| {
                    let ty = self.any_type(&format!("{name}c{at}"), rarity, depth - 1, true);
                    Case::new(format!("c{at}"), at + 1, vec![5 * i64::from(at) + 2], ty)
                });
                let cases = cases.collect();
                Type::from(UnionType {
                    extensibility: self.pick(&EXTENSIBILITIES),
                    ..UnionType::new(name, self.pick(&PRIMITIVES[1..9]), cases)
                })
            }
        }
    }

    pub(crate) fn sample_of(&mut self, ty: &Type) -> Value {
        let letters = |dice: &mut Self, bound: &Option<u32>, from: &[char]| {
            let len = dice.len(bound.unwrap_or(0));
            Value::String((0..len).map(|_| dice.pick(from)).collect())
        };
        match ty {
            Type::Primitive(Primitive::Float32) => {
                Value::Float32(f32::from(self.bytes::<1>()[0]) / 8.0)
            }
            Type::Primitive(Primitive::Float64) => {
                Value::Float64(f64::from(self.below(1 << 30)) / 3.0)
            }
            Type::Primitive(_) => {
                let bits = i128::from(i64::from_le_bytes(self.bytes()));
                let candidates = (0..64).flat_map(|shift| [bits >> shift, bits.abs() >> shift]);
                candidates
                    .into_iter()
                    .find_map(|it| ty.integer_value(it))
                    .unwrap()
            }
            Type::String { bound } => letters(self, bound, &['a', 'b', 'Z']),
            Type::WideString { bound } => letters(self, bound, &['a', 'ü', '€']),
            Type::Enum(it) => Value::Enum(it.literals[self.below(3) as usize].1),
            Type::Sequence { element, bound, .. } => {
                let len = self.len(bound.unwrap_or(0)).min(5);
                Value::List((0..len).map(|_| self.sample_of(element)).collect())
            }
            Type::Array { element, .. } => Value::List(
                (0..ty.flatten().1)
                    .map(|_| self.sample_of(element))
                    .collect(),
            ),
            Type::Struct(it) => {
                let members = it
                    .members
                    .iter()
                    .map(|it| match it.optional && self.one_in(2) {
                        true => Value::Absent,
                        false => self.sample_of(&it.ty),
                    });
                Value::Struct(members.collect())
            }
            Type::Union(it) => {
                let label = self.pick(&[0, 2, 7]);
                Value::Union(
                    label,
                    it.case(label).map(|it| self.sample_of(&it.ty).into()),
                )
            }
            _ => unreachable!(),
        }
    }

    /// Another version of `ty`, with members added, removed and reordered as far as its
    /// extensibility allows, and with no bounds. In XCDR1 a nested appendable type cannot change.
    pub(crate) fn evolve(&mut self, ty: &Type, may_append: bool, nested_too: bool) -> Type {
        let inner = |dice: &mut Self, ty| dice.evolve(ty, nested_too, nested_too);
        match ty {
            Type::String { .. } if self.one_in(3) => Type::String { bound: None },
            Type::Sequence { element, bound, .. } => {
                inner(self, element).sequence(bound.filter(|_| !self.one_in(3)))
            }
            Type::Struct(it) => {
                let mut new = StructType::clone(it);
                for (member, old) in new.members.iter_mut().zip(&it.members) {
                    if !member.key {
                        member.ty = inner(self, &old.ty);
                    }
                }
                let mut added = Member::new("added", 999_999, self.any_type("A", 2, 1, true));
                added.annotations.must_understand = self.one_in(10);
                let removable =
                    new.members.len() > 1 && new.members.last().is_some_and(|it| !it.key);
                match it.extensibility {
                    Extensibility::Appendable if may_append && removable && self.one_in(2) => {
                        new.members.pop();
                    }
                    Extensibility::Appendable if may_append => new.members.push(added),
                    Extensibility::Mutable => {
                        new.members.pop_if(|_| removable);
                        new.members.push(added);
                        new.members.reverse();
                    }
                    _ => {}
                }
                new.into()
            }
            _ => ty.clone(),
        }
    }

    /// Gives the members that are no keys try-construct rules.
    pub(crate) fn lenient(&mut self, ty: &mut StructType) {
        for member in ty.members.iter_mut().filter(|it| !it.key && !it.optional) {
            let rules = [
                TryConstruct::Discard,
                TryConstruct::UseDefault,
                TryConstruct::Trim,
            ];
            member.annotations.try_construct = self.pick(&rules);
            if let Type::Struct(inner) = &mut member.ty {
                self.lenient(std::sync::Arc::make_mut(inner));
            }
        }
    }
}

/// The values of the fields of the dataset that is derived from `ty`, in order.
pub(crate) fn fields_of(ty: &StructType, sample: &Value, fields: &[Field]) -> Vec<Variant> {
    fn leaves<'a>(ty: &'a StructType, sample: &'a Value, all: &mut Vec<(&'a Type, &'a Value)>) {
        let Value::Struct(values) = sample else {
            unreachable!()
        };
        for (member, value) in ty.members.iter().zip(values) {
            match &member.ty {
                Type::Struct(inner) => leaves(inner, value, all),
                other => all.push((other, value)),
            }
        }
    }
    let mut all = Vec::new();
    leaves(ty, sample, &mut all);
    assert_eq!(all.len(), fields.len());
    let pairs = all.into_iter().zip(fields);
    pairs
        .map(|((ty, value), field)| variant(field, ty, value))
        .collect()
}

fn variant(field: &Field, ty: &Type, value: &Value) -> Variant {
    match (ty, value) {
        (Type::Sequence { element, .. } | Type::Array { element, .. }, Value::List(values)) => {
            let values = values
                .iter()
                .map(|it| scalar(&field.data_type, element, it));
            Variant::Array(Array {
                data_type: field.data_type.builtin(),
                values: Some(values.collect()),
                dimensions: Vec::new(),
            })
        }
        _ => Variant::Scalar(scalar(&field.data_type, ty, value)),
    }
}

fn scalar(data_type: &DataType, ty: &Type, value: &Value) -> Ua {
    let structure = |parts: Vec<(usize, &Type, &Value)>| {
        let DataType::Structure(definition) = data_type else {
            unreachable!()
        };
        let present = parts.into_iter().filter(|it| *it.2 != Value::Absent);
        let fields =
            present.map(|(at, ty, value)| (at, variant(&definition.fields[at], ty, value)));
        Ua::Structure(Box::new(StructureValue {
            definition: definition.clone(),
            fields: fields.collect(),
        }))
    };
    match (ty, value) {
        (_, Value::Boolean(it)) => Ua::Boolean(*it),
        (_, Value::Int8(it)) => Ua::SByte(*it),
        (_, Value::UInt8(it)) => Ua::Byte(*it),
        (_, Value::Int16(it)) => Ua::Int16(*it),
        (_, Value::UInt16(it)) => Ua::UInt16(*it),
        (_, Value::Int32(it) | Value::Enum(it)) => Ua::Int32(*it),
        (_, Value::UInt32(it)) => Ua::UInt32(*it),
        (_, Value::Int64(it)) => Ua::Int64(*it),
        (_, Value::UInt64(it)) => Ua::UInt64(*it),
        (_, Value::Float32(it)) => Ua::Float(*it),
        (_, Value::Float64(it)) => Ua::Double(*it),
        (_, Value::String(it)) => Ua::String(Some(it.clone())),
        (Type::Struct(ty), Value::Struct(values)) => {
            let parts = ty.members.iter().zip(values).enumerate();
            structure(
                parts
                    .map(|(at, (member, value))| (at, &member.ty, value))
                    .collect(),
            )
        }
        (Type::Union(ty), Value::Union(label, value)) => {
            let at = ty.cases.iter().position(|it| it.labels.contains(label));
            structure(Vec::from_iter(
                at.zip(value.as_deref())
                    .map(|(at, it)| (at, &ty.cases[at].ty, it)),
            ))
        }
        _ => unreachable!(),
    }
}
