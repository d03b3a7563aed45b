//! Finds the source of each field or member, by the map and then by name.

use std::collections::{BTreeMap, BTreeSet};

use taktgate_uadp::{BuiltinType, DataSet, Field, Quirks, Structure, StructureKind};

use super::path::{DeadEnd, Node, Place};
use super::record::{Conversion, Fill, Leaf, MAX_INNER_SLOTS, MAX_SLOTS, Parts, Record, Want};
use super::{Binding, Header, Literal, Mapped, Mismatch};
use crate::wire::{Constant, Wire, Wires};
use crate::{CompileError, Members, limits};

pub(super) type Bound<T> = Result<T, Box<Mismatch>>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    ToDds,
    ToUadp,
}

impl Direction {
    /// Turns the OPC UA side and the DDS side into source and target, and back.
    pub(super) fn order<T>(self, (a, b): (T, T)) -> (T, T) {
        match self {
            Self::ToDds => (a, b),
            Self::ToUadp => (b, a),
        }
    }
}

/// A dataset that is bound to a type.
pub(crate) struct Binder<'w> {
    pub(super) wires: &'w Wires,
    pub(super) direction: Direction,
    pub(super) quirks: Quirks,
    /// Whether every field must reach a member.
    is_strict: bool,
    /// The first member that has a derived type which XCDR1 cannot hold.
    pub(super) needs_xcdr2: Option<String>,
}

/// What [`bind`] gives.
pub(crate) struct Outcome {
    pub(crate) record: Record,
    /// Towards OPC UA: where the headers come from.
    pub(crate) headers: Vec<(Header, Leaf)>,
    /// The first member that has a derived type which XCDR1 cannot hold.
    pub(crate) needs_xcdr2: Option<String>,
}

pub(crate) fn bind(
    (dataset, members, quirks): (&DataSet, &Members, Quirks),
    (binding, wires): (&Binding, &Wires),
    direction: Direction,
) -> Result<Outcome, CompileError> {
    limits::check(dataset)?;
    let whole = plain(&dataset.name, dataset.fields.clone());
    let ua = Place::root(Node::Field(&whole), "");
    let dds = Place::root(Node::Member(wires, wires.root()), "");
    let (source, target) = direction.order((&ua, &dds));
    let mut headers = Vec::new();
    for (header, key, mut builtin, path) in Header::bound(members) {
        let member = dds.follow(path).map_err(|end| unknown(path, &end))?;
        if header == Header::PublisherId && member.node.scalar().is_none() {
            builtin = BuiltinType::String;
        }
        headers.push((header, Field::new(key, builtin), member));
    }
    let headers = headers.iter().map(|(header, field, member)| {
        let place = Place::root(Node::Field(field), &field.name);
        let header = Some(*header);
        (Place { header, ..place }, member)
    });
    let mut binder = Binder {
        wires,
        direction,
        quirks,
        is_strict: direction == Direction::ToDds && binding.map.is_none(),
        needs_xcdr2: None,
    };
    let mut scope = Scope::new(&mut binder, true, false);
    for (path, mapped) in binding.map.iter().flatten() {
        let place = target.follow(path).map_err(|end| unknown(path, &end))?;
        let given = match mapped {
            Mapped::Constant(literal) => Given::Constant(literal),
            Mapped::Path(from) => {
                Given::Place(source.follow(from).map_err(|it| unknown(path, &it))?)
            }
        };
        scope.give(&place, given)?;
    }
    let mut read = Vec::new();
    for (place, member) in headers {
        match (direction, place.header) {
            (Direction::ToDds, _) => scope.give(member, Given::Place(place))?,
            (_, Some(header @ (Header::Status | Header::Timestamp))) => {
                read.push((header, scope.leaf(member, &place, None)?));
            }
            _ => {}
        }
    }
    Ok(Outcome {
        record: scope.record(source, target, MAX_SLOTS)?,
        headers: read,
        needs_xcdr2: binder.needs_xcdr2,
    })
}

/// A field that is a plain structure of these.
pub(super) fn plain(name: &str, fields: Vec<Field>) -> Field {
    let structure = Structure {
        name: name.to_owned(),
        kind: StructureKind::Plain,
        fields,
        encoding_id: None,
    };
    Field::new(name, structure)
}

fn unknown(target: &str, DeadEnd { last, step }: &DeadEnd<'_>) -> Box<Mismatch> {
    let owner = match last.path.is_empty() {
        true => last.node.type_name(),
        false => last.describe(),
    };
    let Some(children) = last.node.children() else {
        return Mismatch::new(target, format!("{owner} has no part {step:?}"));
    };
    let noun = last.node.noun();
    let mut mismatch = Mismatch::new(target, format!("{owner} has no {noun} {step:?}"));
    let names = children.iter().map(|(node, _)| node.name().to_owned());
    mismatch.unknown = Some((step.clone(), names.collect()));
    mismatch
}

impl Binder<'_> {
    /// Binds two structures by name, with slots of their own. See [`Cast::new`] for `checked`.
    ///
    /// [`Cast::new`]: super::number::Cast::new
    pub(super) fn record(
        &mut self,
        (source, target): (&Place<'_>, &Place<'_>),
        checked: bool,
    ) -> Bound<Box<Record>> {
        let [source, target] = [source, target].map(|it| Place::root(it.node, &it.path));
        let record = Scope::new(self, false, checked).record(&source, &target, MAX_INNER_SLOTS)?;
        Ok(record.into())
    }
}

#[derive(Clone)]
enum Given<'a> {
    Place(Place<'a>),
    Constant(&'a Literal),
}

/// Where names are looked up: in a structure, among those that start with a prefix.
type Namespace<'a, 's> = Option<(&'s Place<'a>, &'s str)>;

/// One [`Record`] in the making.
struct Scope<'a, 'b, 'w> {
    binder: &'b mut Binder<'w>,
    is_outermost: bool,
    checked: bool,
    /// By the steps to the target.
    given: BTreeMap<Vec<usize>, Given<'a>>,
    /// The steps to each source that a leaf reads.
    used: BTreeSet<Vec<usize>>,
    want: Want,
    slots: usize,
}

impl<'a, 'b, 'w> Scope<'a, 'b, 'w> {
    fn new(binder: &'b mut Binder<'w>, is_outermost: bool, checked: bool) -> Self {
        Self {
            binder,
            is_outermost,
            checked,
            given: BTreeMap::new(),
            used: BTreeSet::new(),
            want: Want::default(),
            slots: 0,
        }
    }

    fn give(&mut self, target: &Place<'_>, given: Given<'a>) -> Bound<()> {
        match self.given.insert(target.steps.clone(), given) {
            None => Ok(()),
            Some(_) => Err(twice(target)),
        }
    }

    fn record(mut self, source: &Place<'a>, target: &Place<'a>, most: usize) -> Bound<Record> {
        let fill = self.fill(target, Some(source.clone()), None, None)?;
        if self.binder.is_strict {
            self.require_used(source, target)?;
        }
        if self.slots > most {
            let cause = format!("too many values of {} are bound", source.node.type_name());
            return Err(Mismatch::new(&target.path, cause));
        }
        Ok(Record {
            want: self.want,
            slots: self.slots,
            fill,
        })
    }

    /// `named` is the source of the same name. `covered` is the guard of the part around `target`.
    fn fill(
        &mut self,
        target: &Place<'a>,
        named: Option<Place<'a>>,
        namespace: Namespace<'a, '_>,
        covered: Option<usize>,
    ) -> Bound<Fill> {
        let later = self.given.range(target.steps.clone()..);
        let mut within = later.take_while(|(steps, _)| steps.starts_with(&target.steps));
        let is_split = within.any(|(steps, _)| steps.len() > target.steps.len());
        let source = match self.given.get(&target.steps) {
            Some(Given::Constant(_)) if is_split => return Err(twice(target)),
            Some(Given::Constant(literal)) => return constant(target, literal).map(Fill::Constant),
            Some(Given::Place(place)) => Some(place.clone()),
            None => named,
        };
        let is_structure = |place: &Place<'_>| place.node.children().is_some();
        let has_parts = |place: &Place<'_>| match is_structure(target) {
            true => is_structure(place),
            false => is_split && place.node.elements().is_some(),
        };
        match source {
            Some(source) if has_parts(&source) => {
                let guard = self.guard(&source, target, covered)?;
                let fills = self.parts(target, Some((&source, "")), guard.or(covered))?;
                Ok(Fill::Parts(Parts { guard, ..fills }))
            }
            Some(_) if is_split && self.given.contains_key(&target.steps) => Err(twice(target)),
            Some(source) if !is_split => {
                Ok(Fill::Leaf(self.leaf(&source, target, covered)?.into()))
            }
            _ if is_split || (is_structure(target) && namespace.is_some()) => {
                self.parts(target, namespace, covered).map(Fill::Parts)
            }
            _ => Ok(Fill::Unbound),
        }
    }

    fn parts(
        &mut self,
        target: &Place<'a>,
        namespace: Namespace<'a, '_>,
        covered: Option<usize>,
    ) -> Bound<Parts> {
        let parts: Vec<_> = match target.node.children() {
            Some(children) => {
                let children = children.into_iter().enumerate();
                let named =
                    |(at, it): (_, (Node<'a>, _))| (target.child(at, it), it.0.name().into());
                children.map(named).collect()
            }
            None => (0..)
                .map_while(|at| Some((target.element(at)?, format!("[{at}]"))))
                .collect(),
        };
        let names = namespace.and_then(|(place, _)| place.node.children());
        let mut fills = Vec::new();
        for (part, name) in parts {
            let path = format!("{}{name}", namespace.map_or("", |it| it.1));
            let found = namespace.map(|(place, _)| place.follow(&path));
            // A field called `pose.x` reaches into the member `pose`.
            let prefix = format!("{path}.");
            let has_prefix = |(node, _): &(Node<'_>, _)| node.name().starts_with(&prefix);
            let inner = namespace.filter(|_| names.iter().flatten().any(has_prefix));
            let inner = inner.map(|(place, _)| (place, prefix.as_str()));
            let (named, end) = match found {
                Some(Ok(place)) => (Some(place), None),
                Some(Err(end)) => (None, Some(end)),
                None => (None, None),
            };
            let fill = self.fill(&part, named, inner, covered)?;
            if matches!(fill, Fill::Unbound)
                && self.binder.direction == Direction::ToUadp
                && !part.optional
            {
                let lead = format!("{} gets no value", part.describe());
                let mut mismatch = Mismatch::new(&part.path, &lead);
                if let Some(end) = end {
                    mismatch = unknown(&part.path, &end);
                    mismatch.cause = format!("{lead}: {}", mismatch.cause);
                }
                return Err(mismatch);
            }
            fills.push(fill);
        }
        Ok(Parts {
            fills,
            ..Parts::default()
        })
    }

    fn leaf(
        &mut self,
        source: &Place<'_>,
        target: &Place<'_>,
        covered: Option<usize>,
    ) -> Bound<Leaf> {
        // A PublisherId is as wide as its publisher makes it, so each is checked as it comes.
        let checked = self.checked || source.header == Some(Header::PublisherId);
        let link = self.binder.link((source, target), checked)?;
        let is_outermost = self.is_outermost && source.steps.len() == 1;
        let is_element = matches!(source.node, Node::Element(_));
        let (mut slot, guard) = (0, self.guard(source, target, covered)?);
        if source.header.is_none() {
            slot = self.slot(&source.steps, source.node);
            self.used.insert(source.steps.clone());
            self.want.at(&source.steps).is_framed =
                is_outermost && matches!(link.conversion, Conversion::Derived);
        }
        Ok(Leaf {
            slot,
            guard,
            header: source.header,
            is_outermost,
            is_in_variant: is_outermost
                || (self.is_outermost && is_element && source.steps.len() == 2),
            link,
        })
    }

    fn slot(&mut self, steps: &[usize], node: Node<'_>) -> usize {
        *self.want.at(steps).slot.get_or_insert_with(|| {
            let taken = match node {
                Node::Member(wires, part) => wires[part].slots(),
                Node::Field(_) | Node::Element(_) => 1,
            };
            self.slots += taken;
            self.slots - taken
        })
    }

    fn guard(
        &mut self,
        source: &Place<'_>,
        target: &Place<'_>,
        covered: Option<usize>,
    ) -> Bound<Option<usize>> {
        let guard = (source.guard).map(|(len, node)| self.slot(&source.steps[..len], node));
        let guard = guard.filter(|&slot| Some(slot) != covered);
        if guard.is_some() && !target.optional && self.binder.direction == Direction::ToDds {
            let (source, member) = (source.describe(), target.describe());
            let cause = format!("{source} may be absent, and {member} is not optional");
            return Err(Mismatch::new(&target.path, cause));
        }
        Ok(guard)
    }

    /// `target` is where the fields of `source` were looked for.
    fn require_used(&self, source: &Place<'a>, target: &Place<'a>) -> Bound<()> {
        for (index, child) in source.node.children().into_iter().flatten().enumerate() {
            let field = source.child(index, child);
            if self.used.contains(&field.steps) {
                continue;
            }
            let lead = format!("{} reaches no member", field.describe());
            match target.follow(child.0.name()) {
                Ok(member) if member.node.children().is_some() && child.0.children().is_some() => {
                    self.require_used(&field, &member)?;
                }
                Ok(member) => {
                    let cause = format!("{lead}: {} is bound to another", member.describe());
                    return Err(Mismatch::new(&member.path, cause));
                }
                Err(end) => {
                    let mut mismatch = unknown("", &end);
                    mismatch.cause = format!("{lead}: {}", mismatch.cause);
                    return Err(mismatch);
                }
            }
        }
        Ok(())
    }
}

fn twice(target: &Place<'_>) -> Box<Mismatch> {
    Mismatch::new(
        &target.path,
        format!("{} is bound twice", target.describe()),
    )
}

fn constant(target: &Place<'_>, literal: &Literal) -> Bound<Constant> {
    let bound = match target.node {
        Node::Member(wires, part) => match wires[part] {
            Wire::Text { bound, .. } => Some(bound.0),
            _ => None,
        },
        node => (node.field())
            .filter(|it| it.data_type == BuiltinType::String && it.array_dimensions.is_empty())
            .map(|field| field.max_string_length),
    };
    let constant = match (literal, bound) {
        (Literal::Text(text), Some(bound)) => {
            let fits = (bound == 0 || text.len() <= bound as usize) && !text.contains('\0');
            fits.then(|| Constant::Text(text.as_str().into()))
        }
        _ => (target.node.scalar()).and_then(|it| it.constant(literal).map(Constant::Bits)),
    };
    constant.ok_or_else(|| {
        let cause = format!("{} cannot hold {literal}", target.describe());
        Mismatch::new(&target.path, cause)
    })
}
