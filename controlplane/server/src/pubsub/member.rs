//! A node and its members, of which only those that are asked for are worked out.
//!
//! Only names and values are said here. All else comes from the standard's declaration of that name.

use opcua::types::{DataValue, ObjectTypeId, Variant};

pub(super) type Members<'a> = Vec<Member<'a>>;

pub(super) struct Member<'a> {
    pub(super) name: &'static str,
    /// Where it is a subtype of the declared one.
    pub(super) ty: Option<ObjectTypeId>,
    pub(super) value: Option<Box<dyn Fn() -> DataValue + 'a>>,
    pub(super) members: Option<Box<dyn Fn() -> Members<'a> + 'a>>,
}

impl<'a> Member<'a> {
    /// One that is all as declared, such as a method.
    pub(super) fn declared(name: &'static str) -> Self {
        Self {
            name,
            ty: None,
            value: None,
            members: None,
        }
    }

    pub(super) fn object(name: &'static str, members: impl Fn() -> Members<'a> + 'a) -> Self {
        Self::declared(name).with(members)
    }

    pub(super) fn variable<T: Into<Variant>>(
        name: &'static str,
        value: impl Fn() -> T + 'a,
    ) -> Self {
        Self {
            value: Some(Box::new(move || DataValue::new_now(value().into()))),
            ..Self::declared(name)
        }
    }

    pub(super) fn field<T: Clone + Into<Variant>>(name: &'static str, value: &'a T) -> Self {
        Self::variable(name, move || match value.clone().into() {
            // The library's masks are signed, and their DataTypes are not.
            Variant::Int32(bits) if name.ends_with("Mask") => bits.cast_unsigned().into(),
            value => value,
        })
    }

    /// Clients can do more with an empty array than with a null.
    pub(super) fn array<T: Clone>(name: &'static str, list: &'a Option<Vec<T>>) -> Self
    where
        Vec<T>: Into<Variant>,
    {
        Self::variable(name, move || list.clone().unwrap_or_default())
    }

    /// One that gives its own status and timestamps.
    pub(super) fn live(name: &'static str, value: impl Fn() -> DataValue + 'a) -> Self {
        Self {
            value: Some(Box::new(value)),
            ..Self::declared(name)
        }
    }

    pub(super) fn with(mut self, members: impl Fn() -> Members<'a> + 'a) -> Self {
        self.members = Some(Box::new(members));
        self
    }

    pub(super) fn of_type(mut self, ty: ObjectTypeId) -> Self {
        self.ty = Some(ty);
        self
    }
}

pub(super) fn methods<'a>(names: &[&'static str]) -> Members<'a> {
    names.iter().copied().map(Member::declared).collect()
}

/// A variable for each of these fields of a structure. Those after `;` are arrays.
macro_rules! fields {
    ($of:expr; $($name:ident: $field:ident),* $(; $($list:ident: $items:ident),*)?) => {
        vec![
            $($crate::pubsub::member::Member::field(stringify!($name), &$of.$field),)*
            $($($crate::pubsub::member::Member::array(stringify!($list), &$of.$items),)*)?
        ]
    };
}
pub(super) use fields;
