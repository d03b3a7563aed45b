//! Whether a reader of one type can take what a writer of another sends (7.2.4, 7.6.2.4).

use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Serialize};

use crate::key::Part;
use crate::type_object::{hash_of, is_hashed};
use crate::{
    Case, EnumType, Extensibility, MAX_DEPTH, Member, Primitive, Representation, StructType, Type,
    UnionType,
};

/// A reader's TypeConsistencyEnforcement policy.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct TypeConsistency {
    /// Whether the writer's type may be any assignable one, and not only an equivalent one.
    pub coercion: bool,
    /// Whether the writer's sequences and maps may have greater bounds.
    pub ignore_sequence_bounds: bool,
    /// Whether the writer's strings may have greater bounds.
    pub ignore_string_bounds: bool,
    /// Whether members go by their ids alone.
    pub ignore_member_names: bool,
    /// Whether the writer's type must have each member that is not optional in the reader's.
    pub prevent_type_widening: bool,
    /// Whether a writer whose type is not known is refused, and not matched by the type's name.
    pub force_type_validation: bool,
}

impl Default for TypeConsistency {
    fn default() -> Self {
        Self::DEFAULT
    }
}

impl TypeConsistency {
    /// That of DDS: any assignable type, whatever its bounds.
    pub const DEFAULT: Self = Self {
        coercion: true,
        ignore_sequence_bounds: true,
        ignore_string_bounds: true,
        ignore_member_names: false,
        prevent_type_widening: false,
        force_type_validation: false,
    };
}

/// The first difference that stands in the way.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{}{cause}", if member.is_empty() { String::new() } else { format!("member {member:?}: ") })]
pub struct Mismatch {
    /// The path of the member at fault, such as `pose.x`. Empty if it is the type as a whole.
    pub member: String,
    /// What differs.
    pub cause: String,
}

/// How to take the two differences that change no byte of a sample, on which stacks disagree.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Strictness {
    /// Where types may be coerced, `octet` and `uint8` are one type, as before XTypes 1.3.
    Lenient,
    /// They differ. Enums need not have one extensibility, which not every TypeObject states.
    Usual,
    /// Enums must have one extensibility too.
    Strict,
}

/// Checks that `reader` is assignable from `writer`, whose samples are in `representation`.
pub fn assignable(
    reader: &Type,
    writer: &Type,
    policy: &TypeConsistency,
    representation: Representation,
) -> Result<(), Mismatch> {
    assignable_as(Strictness::Usual, reader, writer, policy, representation)
}

/// As [`assignable`], for a peer that is known to judge otherwise.
pub fn assignable_as(
    strictness: Strictness,
    reader: &Type,
    writer: &Type,
    policy: &TypeConsistency,
    representation: Representation,
) -> Result<(), Mismatch> {
    let mut comparison = Comparison {
        strictness,
        policy: *policy,
        representation,
        assumed: HashSet::new(),
        depth: 0,
    };
    let rule = if policy.coercion {
        Rule::Assignable
    } else {
        Rule::Equivalent
    };
    comparison.types(reader, writer, rule)
}

type Verdict = Result<(), Mismatch>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Rule {
    Assignable,
    /// As `Assignable`, and no key of the writer may be too long for the reader.
    Key,
    Equivalent,
}

struct Comparison {
    strictness: Strictness,
    policy: TypeConsistency,
    representation: Representation,
    /// The pairs of named types that have passed, or are being compared further out.
    assumed: HashSet<(String, String, Rule)>,
    depth: usize,
}

fn require(holds: bool, cause: impl FnOnce() -> String) -> Verdict {
    holds.then_some(()).ok_or_else(|| Mismatch {
        member: String::new(),
        cause: cause(),
    })
}

fn same<T: PartialEq + std::fmt::Debug>(what: &str, reader: T, writer: T) -> Verdict {
    require(reader == writer, || {
        format!("{what} is {writer:?} for the writer, {reader:?} for the reader")
    })
}

/// Puts the fault inside a member. Of its names, one may be only a hash.
fn within(names: [&str; 2], verdict: Verdict) -> Verdict {
    let name = if is_hashed(names[0]) {
        names[1]
    } else {
        names[0]
    };
    verdict.map_err(|Mismatch { member, cause }| {
        let dot = if member.is_empty() { "" } else { "." };
        Mismatch {
            member: format!("{name}{dot}{member}"),
            cause,
        }
    })
}

fn lacks(who: &str, name: &str, why: &str) -> Verdict {
    within(
        [name; 2],
        require(false, || format!("the {who}'s type lacks it{why}")),
    )
}

impl Comparison {
    fn types(&mut self, reader: &Type, writer: &Type, rule: Rule) -> Verdict {
        let (reader, writer) = (reader.resolved(), writer.resolved());
        if let (Some(ours), Some(theirs)) = (reader.name(), writer.name())
            && !self
                .assumed
                .insert((ours.to_owned(), theirs.to_owned(), rule))
        {
            return Ok(());
        }
        require(self.depth < MAX_DEPTH, || {
            format!("it nests more than {MAX_DEPTH} levels deep")
        })?;
        self.depth += 1;
        let verdict = self.resolved(reader, writer, rule);
        self.depth -= 1;
        verdict
    }

    fn resolved(&mut self, reader: &Type, writer: &Type, rule: Rule) -> Verdict {
        use Type as T;
        let alike = |holds| {
            require(holds, || {
                format!("the writer has `{writer}`, the reader `{reader}`")
            })
        };
        let fits = |ours: &Option<u32>, theirs: &Option<u32>, is_ignored| match rule {
            Rule::Equivalent => ours == theirs,
            Rule::Assignable if is_ignored => true,
            _ => ours.unwrap_or(u32::MAX) >= theirs.unwrap_or(u32::MAX),
        };
        match (reader, writer) {
            (T::Primitive(ours), T::Primitive(theirs)) => {
                let is_lenient = self.strictness == Strictness::Lenient && self.policy.coercion;
                alike(ours == theirs || is_lenient && as_number(*ours) == as_number(*theirs))
            }
            (T::String { bound }, T::String { bound: theirs })
            | (T::WideString { bound }, T::WideString { bound: theirs }) => {
                alike(fits(bound, theirs, self.policy.ignore_string_bounds))
            }
            (
                T::Sequence { element, bound, .. },
                T::Sequence {
                    element: sent,
                    bound: theirs,
                    ..
                },
            ) => {
                alike(fits(bound, theirs, self.policy.ignore_sequence_bounds))?;
                self.strongly(element, sent, rule)
            }
            (
                T::Map {
                    key,
                    element,
                    bound,
                    ..
                },
                T::Map {
                    key: sent_key,
                    element: sent,
                    bound: theirs,
                    ..
                },
            ) => {
                alike(fits(bound, theirs, self.policy.ignore_sequence_bounds))?;
                self.strongly(key, sent_key, rule)?;
                self.strongly(element, sent, rule)
            }
            (T::Array { .. }, T::Array { .. }) => {
                alike(reader.dimensions() == writer.dimensions())?;
                self.strongly(reader.flatten().0, writer.flatten().0, rule)
            }
            (T::Struct(ours), T::Struct(theirs)) => self.structures(ours, theirs, rule),
            (T::Union(ours), T::Union(theirs)) => self.unions(ours, theirs, rule),
            (T::Enum(ours), T::Enum(theirs)) => self.enums(ours, theirs, rule),
            (T::Bitmask(ours), T::Bitmask(theirs)) => {
                same("the bit bound", ours.bit_bound, theirs.bit_bound)
            }
            (T::Bitset(ours), T::Bitset(theirs)) => {
                let [ours, theirs] = [ours, theirs].map(|ty| ty.fields.iter().map(|it| it.mask()));
                alike(ours.eq(theirs))
            }
            (mask @ T::Bitmask(_), T::Primitive(number))
            | (T::Primitive(number), mask @ T::Bitmask(_)) => {
                alike(rule != Rule::Equivalent && mask.holder() == Some(as_number(*number)))
            }
            _ => alike(false),
        }
    }

    /// For a value that others follow with no header of their own (7.2.4.3).
    fn strongly(&mut self, reader: &Type, writer: &Type, rule: Rule) -> Verdict {
        let is_delimited = match writer.resolved() {
            Type::Struct(_) | Type::Union(_) => match writer.extensibility() {
                Extensibility::Mutable => true,
                other => other.is_delimited(self.representation),
            },
            // The elements of a collection are compared strongly in their turn.
            _ => true,
        };
        self.types(
            reader,
            writer,
            if is_delimited { rule } else { Rule::Equivalent },
        )
    }

    fn names_count(&self) -> bool {
        !(self.policy.coercion && self.policy.ignore_member_names)
    }

    /// Checks that names and numbers go together in the same way on both sides.
    fn names<'a, N: Copy + Eq + std::hash::Hash + std::fmt::Debug>(
        &self,
        what: &str,
        reader: impl Iterator<Item = (&'a String, N)>,
        writer: impl Iterator<Item = (&'a String, N)> + Clone,
    ) -> Verdict {
        let by_name: HashMap<_, _> = writer.clone().map(|it| (hash_of(it.0), it.1)).collect();
        let by_number: HashMap<_, _> = writer.map(|(name, number)| (number, name)).collect();
        reader
            .filter(|_| self.names_count())
            .try_for_each(|(name, number)| {
                let verdict = match (by_name.get(&hash_of(name)), by_number.get(&number)) {
                    (Some(theirs), _) => same(&format!("its {what}"), number, *theirs),
                    (None, Some(theirs)) => {
                        same(&format!("the name of {what} {number:?}"), name, *theirs)
                    }
                    (None, None) => Ok(()),
                };
                within([name, by_number.get(&number).unwrap_or(&name)], verdict)
            })
    }

    fn structures(&mut self, reader: &StructType, writer: &StructType, rule: Rule) -> Verdict {
        same(
            "the extensibility",
            reader.extensibility,
            writer.extensibility,
        )?;
        let (ours, theirs) = (reader.all_members(), writer.all_members());
        let [our_names, their_names] =
            [&ours, &theirs].map(|all| all.iter().map(|it| (&it.name, it.id)));
        self.names("id", our_names, their_names)?;
        let is_closed = rule == Rule::Equivalent || reader.extensibility == Extensibility::Final;
        let is_ordered = is_closed || reader.extensibility == Extensibility::Appendable;
        let mut unmatched: HashMap<_, _> =
            theirs.iter().enumerate().map(|it| (it.1.id, it)).collect();
        // A structure with no key of its own is a key as a whole.
        let keys = |all: &[&Member]| -> HashSet<_> {
            let selected = Part::Key.select(all).into_iter().map(|(_, member)| member);
            selected
                .filter(|it| it.key || rule == Rule::Key)
                .map(|it| it.id)
                .collect()
        };
        let (our_keys, their_keys) = (keys(&ours), keys(&theirs));
        let needs = |member: &Member, keys: &HashSet<u32>| match member {
            _ if keys.contains(&member.id) => Some(", and it is a key"),
            _ if is_closed => Some(""),
            _ if member.must_understand() && !member.optional => {
                Some(", and it must be understood")
            }
            _ => None,
        };
        for (at, member) in ours.iter().enumerate() {
            let Some((their_at, sent)) = unmatched.remove(&member.id) else {
                let widens = self.policy.prevent_type_widening && !member.optional;
                let why = needs(member, &our_keys)
                    .or((is_ordered && at < theirs.len())
                        .then_some(", and has another in its place"))
                    .or(widens.then_some(", and the reader prevents type widening"));
                why.map_or(Ok(()), |why| lacks("writer", &member.name, why))?;
                continue;
            };
            let is_key = our_keys.contains(&member.id);
            let rule = match rule {
                Rule::Equivalent => rule,
                _ if is_key => Rule::Key,
                _ => Rule::Assignable,
            };
            let mut check = || {
                same("`@key`", is_key, their_keys.contains(&sent.id))?;
                if !is_ordered {
                    return self.types(&member.ty, &sent.ty, rule);
                }
                same("its position", at, their_at)?;
                same("`@optional`", member.optional, sent.optional)?;
                self.strongly(&member.ty, &sent.ty, rule)
            };
            within([&member.name, &sent.name], check())?;
        }
        for member in theirs
            .iter()
            .filter(|member| unmatched.contains_key(&member.id))
        {
            needs(member, &their_keys).map_or(Ok(()), |why| lacks("reader", &member.name, why))?;
        }
        let is_shared = unmatched.len() < theirs.len() || (ours.is_empty() && theirs.is_empty());
        require(is_shared, || {
            "the types have no member in common".to_owned()
        })
    }

    fn unions(&mut self, reader: &UnionType, writer: &UnionType, rule: Rule) -> Verdict {
        same(
            "the extensibility",
            reader.extensibility,
            writer.extensibility,
        )?;
        let discriminator = same("`@key`", reader.key, writer.key)
            .and_then(|()| self.strongly(&reader.discriminator, &writer.discriminator, rule));
        within(["discriminator"; 2], discriminator)?;
        // Implementations count implicit ids from 0 or from 1, and labels say all that ids do.
        let is_closed = rule == Rule::Equivalent || reader.extensibility == Extensibility::Final;
        let [ours, theirs] = [reader, writer].map(labels);
        let mut is_shared = is_closed;
        for (ty, other, who) in [(reader, &theirs, "writer"), (writer, &ours, "reader")] {
            for (label, case) in ty.cases.iter().flat_map(labels_of) {
                if is_closed && !other.contains_key(&label) {
                    let label = label.map_or("default".to_owned(), |label| label.to_string());
                    return lacks(who, &case.name, &format!(" under the label {label}"));
                }
                let [ours, theirs] = [&ours, &theirs].map(|all| all.get(&label).or(all.get(&None)));
                if let (Some(ours), Some(theirs)) = (ours, theirs) {
                    is_shared |= label.is_some() && other.contains_key(&label);
                    let is_labelled = other.contains_key(&label);
                    let verdict = self.cases(ours, theirs, is_labelled, reader.extensibility, rule);
                    within([&ours.name, &theirs.name], verdict)?;
                }
            }
        }
        require(is_shared, || {
            "the unions have no label in common".to_owned()
        })
    }

    fn cases(
        &mut self,
        ours: &Case,
        theirs: &Case,
        is_labelled: bool,
        of: Extensibility,
        rule: Rule,
    ) -> Verdict {
        if is_labelled && self.names_count() && hash_of(&ours.name) != hash_of(&theirs.name) {
            return same("its name", &ours.name, &theirs.name);
        }
        match of {
            Extensibility::Mutable => self.types(&ours.ty, &theirs.ty, rule),
            _ => self.strongly(&ours.ty, &theirs.ty, rule),
        }
    }

    fn enums(&self, reader: &EnumType, writer: &EnumType, rule: Rule) -> Verdict {
        if self.strictness == Strictness::Strict {
            let what = format!("the extensibility of the enum `{}`", reader.name);
            same(&what, reader.extensibility, writer.extensibility)?;
        }
        let [ours, theirs] = [reader, writer].map(|ty| Primitive::unsigned(ty.bit_bound).size());
        same("the size in bytes", ours, theirs)?;
        let [ours, theirs] = [reader, writer].map(|ty| ty.literals.iter().map(|it| (&it.0, it.1)));
        self.names("value", ours, theirs)?;
        let is_final = [reader, writer]
            .iter()
            .any(|ty| ty.extensibility == Extensibility::Final);
        if is_final || rule == Rule::Equivalent {
            covers(reader, writer, "reader")?;
            covers(writer, reader, "writer")
        } else if rule == Rule::Key {
            covers(reader, writer, "reader")
        } else {
            Ok(())
        }
    }
}

fn as_number(ty: Primitive) -> Primitive {
    match ty {
        Primitive::Octet => Primitive::UInt8,
        other => other,
    }
}

/// Checks that `ty`, which `who` has, has each value of `other`.
fn covers(ty: &EnumType, other: &EnumType, who: &str) -> Verdict {
    let values: HashSet<_> = ty.literals.iter().map(|(_, value)| value).collect();
    let mut lacking = other
        .literals
        .iter()
        .filter(|(_, value)| !values.contains(value));
    lacking.try_for_each(|(name, _)| require(false, || format!("the {who}'s enum lacks {name:?}")))
}

/// The labels of a case, with `None` for the default.
fn labels_of(case: &Case) -> impl Iterator<Item = (Option<i64>, &Case)> {
    let labels = case.labels.iter().copied().map(Some);
    labels
        .chain(case.default.then_some(None))
        .map(move |label| (label, case))
}

fn labels(ty: &UnionType) -> HashMap<Option<i64>, &Case> {
    ty.cases.iter().flat_map(labels_of).collect()
}
