//! Chooses the way between the type of a field and that of a member.

use taktgate_uadp::{BuiltinType, DataType, Field, StructureKind};

use super::Mismatch;
use super::binder::{Binder, Bound, Direction, plain};
use super::number::{Cast, Kind, Scalar};
use super::path::{Node, Place, position, same_name};
use super::record::{Conversion, Link};
use crate::derive::field_type;
use crate::schema::{Element, Item};
use crate::to_dds::default_value;
use crate::wire::{Length, List, Part, Union, Wire, Wires};

/// What the two members of a time are called in DDS, ROS 2, POSIX and Protocol Buffers.
const SECONDS: [&str; 4] = ["sec", "secs", "seconds", "tv_sec"];
const NANOSECONDS: [&str; 6] = [
    "nanosec",
    "nsec",
    "nsecs",
    "nanos",
    "nanoseconds",
    "tv_nsec",
];

/// Whether `wire` is a structure of seconds and nanoseconds, in that order.
pub(super) fn is_time(wires: &Wires, wire: &Wire) -> bool {
    let is = |part: &Part, names: &[&str]| {
        let number = wires[part].scalar().map(|scalar| scalar.number);
        number.is_some_and(|it| it.kind != Kind::Float && it.size >= 4)
            && !part.optional
            && names.iter().any(|name| same_name(name, &part.name))
    };
    matches!(wire, Wire::Struct(it)
        if matches!(&*it.members, [a, b] if is(a, &SECONDS) && is(b, &NANOSECONDS)))
}

/// The two ends of a link.
struct Ends<'a> {
    field: &'a Field,
    part: &'a Part,
    /// The paths of the field and of the member.
    paths: (&'a str, &'a str),
}

impl Binder<'_> {
    pub(super) fn link(
        &mut self,
        (source, target): (&Place<'_>, &Place<'_>),
        checked: bool,
    ) -> Bound<Link> {
        let refusal = |reason: &str| {
            let (from, to) = (source.describe(), target.describe());
            Mismatch::new(&target.path, format!("{from} does not fit {to}: {reason}"))
        };
        let (ua, dds) = self.direction.order((source, target));
        let (Some(field), Node::Member(wires, part)) = (ua.node.field(), dds.node) else {
            return Err(refusal("one is to be a field, and the other a member"));
        };
        let item = Item::new(&field, self.quirks);
        let ends = Ends {
            field: &field,
            part,
            paths: (&ua.path, &dds.path),
        };
        let conversion = match (ua.node.scalar(), wires[part].scalar()) {
            (Some(ua), Some(dds)) => {
                let (from, to) = self.direction.order((&ua, dds));
                Conversion::Cast(Cast::new(from, to, checked).map_err(|why| refusal(&why))?)
            }
            _ if self.is_derived(&item, &ends) => Conversion::Derived,
            _ => self.composite(&ends, &refusal)?,
        };
        let default = match self.direction {
            Direction::ToDds => Box::default(),
            Direction::ToUadp => {
                default_value(wires, part).map_err(|it| refusal(&it.to_string()))?
            }
        };
        Ok(Link {
            item,
            part: part.clone(),
            conversion,
            default,
        })
    }

    /// Whether the field is one that only its derived type can hold, and the member has that type.
    fn is_derived(&mut self, item: &Item, Ends { field, part, paths }: &Ends<'_>) -> bool {
        let is_special = field.array_dimensions.len() > 1
            || matches!(item.element, Element::Composite(_) | Element::Guid)
            || matches!(&field.data_type, DataType::OptionSet(set) if set.base.fixed_size().is_none());
        let Some(derived) = is_special.then(|| field_type(field)) else {
            return false;
        };
        let is_same =
            Wires::of_member(&derived).is_ok_and(|it| self.wires.same(part, &it, it.root()));
        if is_same && derived.needs_xcdr2() {
            self.needs_xcdr2.get_or_insert_with(|| paths.1.to_owned());
        }
        is_same
    }

    fn composite(
        &mut self,
        ends: &Ends<'_>,
        refusal: &dyn Fn(&str) -> Box<Mismatch>,
    ) -> Bound<Conversion> {
        let (wires, field) = (self.wires, ends.field);
        let (wire, builtin) = (&wires[ends.part], field.data_type.builtin());
        let member = Place::root(Node::Member(wires, ends.part), ends.paths.1);
        let of_octets = |list: &List| wires[&list.element].is_octet();
        Ok(match (wire, &field.data_type) {
            (Wire::List(list), _) if !field.array_dimensions.is_empty() => {
                check_dimensions(&field.array_dimensions, &list.length).map_err(refusal)?;
                let [ua, dds] = [ends.paths.0, ends.paths.1].map(|path| format!("{path}[]"));
                let ua = Place::root(Node::Element(field), &ua);
                let dds = Place::root(Node::Member(wires, &list.element), &dds);
                Conversion::List(self.link(self.direction.order((&ua, &dds)), false)?.into())
            }
            _ if !field.array_dimensions.is_empty() => {
                return Err(refusal("an array needs a sequence or an array"));
            }
            (Wire::Text { .. }, _)
                if matches!(builtin, BuiltinType::String | BuiltinType::XmlElement) =>
            {
                Conversion::Text
            }
            (Wire::List(list), _) if builtin == BuiltinType::ByteString && of_octets(list) => {
                check_dimensions(&[field.max_string_length], &list.length).map_err(refusal)?;
                Conversion::Bytes
            }
            (Wire::List(list), _)
                if builtin == BuiltinType::Guid
                    && of_octets(list)
                    && matches!(list.length, Length::Exact { count: 16, .. }) =>
            {
                Conversion::Uuid
            }
            (Wire::Struct(time), _) if builtin == BuiltinType::DateTime && is_time(wires, wire) => {
                let halves = time.members.iter();
                let halves = halves.map(|half| Field::new(&*half.name, BuiltinType::Int64));
                let split = plain("DateTime", halves.collect());
                let ua = Place::root(Node::Field(&split), ends.paths.0);
                Conversion::Time(self.record(self.direction.order((&ua, &member)), true)?)
            }
            (Wire::Union(union), DataType::Structure(it)) if it.kind == StructureKind::Union => {
                Conversion::Union(self.cases(&it.fields, union, ends.paths, refusal)?)
            }
            (Wire::Struct(_), DataType::Structure(it)) if it.kind != StructureKind::Union => {
                let ua = Place::root(Node::Field(field), ends.paths.0);
                Conversion::Record(self.record(self.direction.order((&ua, &member)), false)?)
            }
            _ if Scalar::of(&field.data_type).is_none() && builtin != BuiltinType::String => {
                return Err(refusal("no conversion keeps all of it"));
            }
            _ => return Err(refusal("they are different kinds of value")),
        })
    }

    fn cases(
        &mut self,
        fields: &[Field],
        union: &Union,
        paths: (&str, &str),
        refusal: &dyn Fn(&str) -> Box<Mismatch>,
    ) -> Bound<Box<[(usize, Link)]>> {
        let wires = self.wires;
        let place = |node, path| Place::root(node, &format!("{path}.{}", Node::name(node)));
        let ua = fields.iter().map(|it| place(Node::Field(it), paths.0));
        let dds = union.cases.iter();
        let dds = dds.map(|it| place(Node::Member(wires, &it.part), paths.1));
        let (sources, targets): (Vec<_>, Vec<_>) =
            self.direction.order((ua.collect(), dds.collect()));
        let cases = sources.iter().map(|source| {
            let name = source.node.name();
            let index = position(targets.iter().map(|it| it.node.name()), name)
                .ok_or_else(|| refusal(&format!("it has no case {name:?}")))?;
            Ok((index, self.link((source, &targets[index]), false)?))
        });
        cases.collect()
    }
}

/// Lengths that may agree are compared in each sample. Those that never can are refused here.
fn check_dimensions(bounds: &[u32], length: &Length) -> Result<(), &'static str> {
    let holds = |bound: u32, len: usize| bound == 0 || len <= bound as usize;
    let agree = match (bounds, length) {
        ([_], Length::AtMost(_)) => true,
        (_, Length::AtMost(_)) => return Err("a matrix needs an array of as many dimensions"),
        ([bound], Length::Exact { count, .. }) => holds(*bound, *count),
        (_, Length::Exact { dimensions, .. }) => {
            let mut pairs = bounds.iter().zip(dimensions);
            bounds.len() == dimensions.len() && pairs.all(|(&it, &len)| holds(it, len as usize))
        }
    };
    agree.then_some(()).ok_or("their dimensions differ")
}
