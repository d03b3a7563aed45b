//! What discovery says of an endpoint's type, and whether two types match (DDS-XTypes, 7.6.2).

use std::sync::Arc;

use taktgate_xtypes::{
    ByteOrder, Equivalence, Extensibility, Library, Primitive, Representation, Type,
    TypeConsistency, TypeError, TypeIdentifier, TypeInformation, TypeObjects, assignable_as,
};

use super::limits::MAX_SERVED_OBJECT_BYTES;
use super::parameters::{Builder, Parameter, pid};
use super::sedp::EndpointData;
use super::stack::{Edition, Stack};
use crate::{Qos, WireError};

/// The type that a writer or reader of ours announces, and that the TypeLookup service answers
/// with. By default there is none, and the endpoint matches by the type's name.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Typing(pub(super) Option<Arc<TypeObjects>>);

impl Typing {
    /// That of a named type.
    pub fn of(ty: &Type) -> Result<Self, TypeError> {
        let types = TypeObjects::of(ty)?;
        // A complete TypeObject is never the smaller of the two.
        let mut objects = types.list(Equivalence::Complete).iter();
        if objects.any(|object| object.bytes.len() > MAX_SERVED_OBJECT_BYTES) {
            return Err(TypeError {
                type_name: ty.to_string(),
                member: None,
                cause: format!("it has a TypeObject of more than {MAX_SERVED_OBJECT_BYTES} bytes"),
            });
        }
        Ok(Self(Some(types.into())))
    }
}

/// The type of an endpoint, or why it is not known. The endpoints that have it share it.
pub(super) type Learnt = Arc<Result<Type, String>>;

/// The type of an endpoint, ours or a peer's.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct EndpointType {
    pub(super) announced: TypeInformation,
    /// Of ours, the type if it announces one. Of a peer's, `None` until a lookup has ended.
    pub(super) learnt: Option<Learnt>,
    /// Of ours, the value of `PID_TYPE_INFORMATION`.
    information: Vec<u8>,
    /// Of ours, see [`TypeObjects::undelimited`].
    undelimited: Vec<(String, TypeIdentifier)>,
    /// Of ours, whether Cyclone DDS 0.10 would misjudge it, and so is told only its name.
    troubles_old_cyclone: bool,
    /// Of a peer's.
    pub(super) stack: Stack,
}

impl EndpointType {
    pub(super) fn local(typing: &Typing) -> Self {
        let types = typing.0.as_deref();
        let information = types.map(TypeObjects::information).unwrap_or_default();
        let undelimited = types.map(TypeObjects::undelimited).unwrap_or_default();
        Self {
            announced: TypeInformation::parse(&information, ByteOrder::Little).unwrap_or_default(),
            learnt: types.map(|types| Arc::new(Ok(types.ty().clone()))),
            // Cyclone DDS 0.10 sets other flags, so its hashes are seldom ours.
            troubles_old_cyclone: !undelimited.is_empty()
                || types.is_some_and(|types| types.ty().contains(is_foreign_to_old_cyclone)),
            stack: Stack::Other,
            information,
            undelimited,
        }
    }

    /// Takes in `PID_TYPE_INFORMATION`. Fast DDS 2 sends something else under that id, and goes by
    /// the type's name.
    pub(super) fn read(&mut self, p: &Parameter<'_>) {
        let order = if p.value.is_little_endian() {
            ByteOrder::Little
        } else {
            ByteOrder::Big
        };
        self.announced = TypeInformation::parse(p.value.rest(), order).unwrap_or_default();
    }

    /// Whether it can be told yet if this type of ours matches that of a peer.
    pub(super) fn can_judge(&self, remote: &Self) -> bool {
        remote.learnt.is_some() || !self.is_compared_with(remote)
    }

    fn is_compared_with(&self, other: &Self) -> bool {
        let is_withheld = |ours: &Self, theirs: &Self| {
            ours.troubles_old_cyclone && theirs.stack == Stack::OldCyclone
        };
        [(self, other), (other, self)]
            .iter()
            .all(|(one, other)| one.announced.best().is_some() && !is_withheld(one, other))
    }
}

/// Reads `PID_TYPE_CONSISTENCY`. A reader that sends none has the default policy, and not the
/// strict one of 7.6.2.4.1, since stacks leave defaults out.
pub(super) fn read_consistency(p: &mut Parameter<'_>) -> Result<TypeConsistency, WireError> {
    let mut policy = TypeConsistency {
        coercion: p.value.u16()? != 0,
        ..TypeConsistency::DEFAULT
    };
    for (option, &byte) in options(&mut policy).into_iter().zip(p.value.rest()) {
        *option = byte != 0;
    }
    Ok(policy)
}

/// Adds what an endpoint of ours says of its type.
pub(super) fn write(endpoint: &EndpointData, list: &mut Builder, edition: Edition) {
    let (ty, mut policy) = (&endpoint.ty, endpoint.policies.qos.type_consistency);
    let is_told = match edition {
        Edition::All => true,
        Edition::ForOldCyclone => !ty.troubles_old_cyclone,
        Edition::NamesOnly => false,
    };
    if is_told && !ty.information.is_empty() {
        list.add(pid::TYPE_INFORMATION, |value| value.bytes(&ty.information));
    }
    if endpoint.guid.entity.is_reader() && !ty.information.is_empty() {
        list.add(pid::TYPE_CONSISTENCY, |value| {
            let value = value.bytes(&u16::from(policy.coercion).to_le_bytes());
            value.bytes(&options(&mut policy).map(|option| u8::from(*option)))
        });
    }
}

/// In their order on the wire.
fn options(policy: &mut TypeConsistency) -> [&mut bool; 5] {
    [
        &mut policy.ignore_sequence_bounds,
        &mut policy.ignore_string_bounds,
        &mut policy.ignore_member_names,
        &mut policy.prevent_type_widening,
        &mut policy.force_type_validation,
    ]
}

/// Why the types of `writer` and `reader` do not match, if they do not (7.6.2.4.2).
pub(super) fn mismatch(writer: &EndpointData, reader: &EndpointData) -> Option<String> {
    let policy = &reader.policies.qos.type_consistency;
    let known = [&writer.ty, &reader.ty].map(|ty| ty.learnt.as_deref());
    let by_name = || {
        let (ours, theirs) = (&writer.type_name, &reader.type_name);
        (ours != theirs)
            .then(|| format!("type name: the writer has {ours:?}, the reader {theirs:?}"))
    };
    let unknown = match known {
        _ if !writer.ty.is_compared_with(&reader.ty) => "one side announces none to the other",
        [Some(Ok(sent)), Some(Ok(taken))] => {
            let representation = match writer.policies.qos.representations.first() {
                Some(&Qos::XCDR2) => Representation::Xcdr2,
                _ => Representation::Xcdr1,
            };
            let remote = if writer.ty.stack == Stack::Other {
                reader
            } else {
                writer
            }
            .ty
            .stack;
            let verdict = assignable_as(remote.strictness(), taken, sent, policy, representation);
            return (verdict.err().map(|mismatch| format!("type: {mismatch}")))
                .or_else(|| refusal_by_cyclone(&writer.ty, &reader.ty))
                .or_else(|| refusal_by_cyclone(&reader.ty, &writer.ty))
                .or_else(|| by_name().filter(|_| remote == Stack::FastDds));
        }
        [Some(Err(cause)), _] | [_, Some(Err(cause))] => cause,
        _ => "it is being looked up",
    };
    if policy.force_type_validation {
        return Some(format!(
            "type: the reader forces its validation, and {unknown}"
        ));
    }
    by_name()
}

/// Cyclone DDS takes a final type inside another only if the hashes are equal, and flags that
/// change nothing on the wire go into them. Without this, its refusal would be a silent one.
fn refusal_by_cyclone(ours: &EndpointType, theirs: &EndpointType) -> Option<String> {
    let learnt = theirs
        .learnt
        .as_deref()
        .filter(|_| theirs.stack == Stack::Cyclone)?;
    let mut differing = ours
        .undelimited
        .iter()
        .filter(|(_, id)| theirs.announced.rules_out(*id))
        .peekable();
    differing.peek()?;
    let library = Library::of(learnt.as_ref().ok()?);
    let (name, _) = differing.find(|(name, _)| library.get(name).is_some())?;
    Some(format!(
        "type: Cyclone DDS has another hash for the final type {name:?}, and refuses that; \
         give it the same annotations (`@nested` counts), or set `type_information = false`"
    ))
}

/// Cyclone DDS 0.10 crashes on, or refuses, the kinds of type that it lacks.
fn is_foreign_to_old_cyclone(ty: &Type) -> bool {
    match ty {
        Type::Primitive(ty) => {
            matches!(
                ty,
                Primitive::Int8 | Primitive::UInt8 | Primitive::Char16 | Primitive::Float128
            )
        }
        Type::Union(ty) => ty.extensibility == Extensibility::Mutable,
        Type::WideString { .. } | Type::Map { .. } | Type::Bitset(_) | Type::Forward(_) => true,
        _ => false,
    }
}
