//! Structures and unions (7.2.2.4.4).

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::annotations::is_default;
use crate::{MemberAnnotations, Representation, Type, TypeAnnotations};

/// How a type may change from one version to the next, which decides its encoding (7.2.3).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Extensibility {
    /// Not at all.
    #[default]
    Final,
    /// By members at its end. In XCDR2 a value starts with a DHEADER.
    Appendable,
    /// By members anywhere. A value has a DHEADER, and a header before each member.
    Mutable,
}

impl Extensibility {
    /// Whether a value starts with a DHEADER.
    #[inline]
    pub fn is_delimited(self, representation: Representation) -> bool {
        self != Self::Final && representation == Representation::Xcdr2
    }
}

/// A member of a structure.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Member {
    /// An IDL identifier, without the underscore that escapes a keyword.
    pub name: String,
    /// The member id, below 2^28. It orders the keys in a key hash.
    pub id: u32,
    /// The member's type.
    pub ty: Type,
    /// Whether the member is part of the key.
    pub key: bool,
    /// Whether the member may be absent.
    pub optional: bool,
    /// The rest of what is said of it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub annotations: MemberAnnotations,
}

impl Member {
    /// A member that is neither key nor optional.
    pub fn new(name: impl Into<String>, id: u32, ty: impl Into<Type>) -> Self {
        Self {
            name: name.into(),
            id,
            ty: ty.into(),
            key: false,
            optional: false,
            annotations: MemberAnnotations::default(),
        }
    }

    /// Whether a reader that does not know the member must drop the sample. Keys always are.
    pub fn must_understand(&self) -> bool {
        self.key || self.annotations.must_understand
    }
}

/// A structure.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "Type", try_from = "Type")]
pub struct StructType {
    /// The name that discovery announces: identifiers joined by `::`, the modules first.
    pub name: String,
    /// The same as that of its base.
    pub extensibility: Extensibility,
    /// The structure whose members come before its own.
    pub base: Option<Arc<StructType>>,
    /// Its own, in the order of declaration.
    pub members: Vec<Member>,
    /// The rest of what is said of it.
    pub annotations: TypeAnnotations,
}

impl StructType {
    /// A final structure with no base.
    pub fn new(name: impl Into<String>, members: Vec<Member>) -> Self {
        Self {
            name: name.into(),
            extensibility: Extensibility::Final,
            base: None,
            members,
            annotations: TypeAnnotations::default(),
        }
    }

    /// The inherited members and then its own, which is the order of a value.
    pub fn all_members(&self) -> Vec<&Member> {
        let inherited = self.base.iter().flat_map(|base| base.all_members());
        inherited.chain(&self.members).collect()
    }

    /// Whether samples of this type belong to instances.
    pub fn is_keyed(&self) -> bool {
        self.all_members().iter().any(|member| member.key)
    }

    /// As [`Type::needs_xcdr2`].
    pub fn needs_xcdr2(&self) -> bool {
        Type::from(self.clone()).needs_xcdr2()
    }
}

impl TryFrom<Type> for StructType {
    type Error = &'static str;

    fn try_from(ty: Type) -> Result<Self, Self::Error> {
        let ty = ty.as_struct().ok_or("the type is not a structure")?;
        Ok(Self::clone(ty))
    }
}

/// A discriminated union.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct UnionType {
    /// Identifiers joined by `::`, the modules first.
    pub name: String,
    /// How it may change.
    pub extensibility: Extensibility,
    /// An integer, a Boolean, a character, an enum or a bitmask, or an alias of one.
    pub discriminator: Type,
    /// Whether the discriminator is the key.
    pub key: bool,
    /// In the order of declaration.
    pub cases: Vec<Case>,
    /// The rest of what is said of it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub annotations: TypeAnnotations,
}

impl UnionType {
    /// A final union with no key.
    pub fn new(name: impl Into<String>, discriminator: impl Into<Type>, cases: Vec<Case>) -> Self {
        Self {
            name: name.into(),
            extensibility: Extensibility::Final,
            discriminator: discriminator.into(),
            key: false,
            cases,
            annotations: TypeAnnotations::default(),
        }
    }

    /// The case that this value of the discriminator selects.
    #[inline]
    pub fn case(&self, discriminator: i64) -> Option<&Case> {
        let cases = || self.cases.iter();
        cases()
            .find(|case| case.labels.contains(&discriminator))
            .or_else(|| cases().find(|case| case.default))
    }

    /// Whether a value starts with a DHEADER.
    #[inline]
    pub fn is_delimited(&self, representation: Representation) -> bool {
        self.extensibility.is_delimited(representation)
    }
}

/// A member of a union.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Case {
    /// An IDL identifier.
    pub name: String,
    /// The member id, below 2^28.
    pub id: u32,
    /// The values of the discriminator that select it.
    pub labels: Vec<i64>,
    /// Whether the values that are no case's labels select it too.
    pub default: bool,
    /// The member's type.
    pub ty: Type,
    /// The rest of what is said of it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub annotations: MemberAnnotations,
}

impl Case {
    /// A case that only its labels select.
    pub fn new(name: impl Into<String>, id: u32, labels: Vec<i64>, ty: impl Into<Type>) -> Self {
        Self {
            name: name.into(),
            id,
            labels,
            default: false,
            ty: ty.into(),
            annotations: MemberAnnotations::default(),
        }
    }
}
