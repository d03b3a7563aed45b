//! The properties that a transport takes, with the types that Part 14 gives the standard ones.

use std::collections::BTreeMap;

use opcua_types::{ByteString, Variant, VariantScalarTypeId as Type};
use taktgate_control_plan::BrowseName;
use taktgate_control_plan::broker::Property;

use crate::error::{Mistake, Report, quoted};
use crate::model::Located;
use crate::model::component::{Component, UaValue};

/// Names that Part 14 defines, each with its type.
type Standard = &'static [(&'static str, Type)];

/// The properties of one protocol.
pub(super) struct Vocabulary {
    /// Each list of prefixes, with the standard names that may follow any of them.
    pub(super) names: &'static [(&'static [&'static str], Standard)],
    /// Whether a key outside namespace 0 counts.
    pub(super) any_namespace: bool,
}

/// The value of the property in namespace 0 that has this name, as the type `ty`.
pub(super) fn standard(
    component: &Component,
    (name, ty): (&str, Type),
    report: &mut Report,
) -> Option<Located<Variant>> {
    let pair = component.properties.pairs().iter().rfind(|it| {
        let key = &it.value.0;
        key.namespace.is_none() && key.name.eq_ignore_ascii_case(name)
    })?;
    let value = typed(name, &pair.value.1.0, ty).map_err(|it| it.at(pair.origin));
    let (value, origin) = (report.ok(value)?, pair.origin);
    Some(Located { value, origin })
}

/// Any integer does for a number that it fits, and text for bytes.
fn typed(name: &str, value: &Variant, ty: Type) -> Result<Variant, Mistake> {
    let whole = value.as_f64().filter(|it| it.fract() == 0.0);
    let whole = whole.map(|it| it.to_string()).unwrap_or_default();
    let typed = match (ty, value) {
        _ if !value.is_array() && value.scalar_type_id() == Some(ty) => Some(value.clone()),
        (Type::UInt16, _) => whole.parse().ok().map(Variant::UInt16),
        (Type::UInt32, _) => whole.parse().ok().map(Variant::UInt32),
        (Type::Double, _) => value.as_f64().map(Variant::Double),
        (Type::ByteString, Variant::String(text)) => {
            Some(ByteString::from(text.as_ref().as_bytes()).into())
        }
        _ => None,
    };
    typed.ok_or_else(|| {
        let cause = format!("the property {} has the wrong type or range", quoted(name));
        Mistake::new(cause, format!("give a value of the type {ty}"))
    })
}

impl Vocabulary {
    /// Those that have one of the prefixes. A standard one gets its spelling and its type.
    pub(super) fn properties(&self, component: &Component, report: &mut Report) -> Vec<Property> {
        let pairs = component.properties.pairs().iter();
        let pairs = pairs.filter(|it| self.any_namespace || it.value.0.namespace.is_none());
        let property = |pair: &Located<(BrowseName, UaValue)>| {
            let (key, value) = &pair.value;
            let property = self.property(&key.name, value)?;
            report.ok(property.map_err(|it| it.at(pair.origin)))
        };
        pairs.filter_map(property).collect()
    }

    fn property(&self, key: &str, value: &UaValue) -> Option<Result<Property, Mistake>> {
        let (prefix, name, standard) = self.names.iter().find_map(|(prefixes, standard)| {
            prefixes.iter().find_map(|prefix| {
                let (head, tail) = key.split_at_checked(prefix.len())?;
                let name = tail.strip_prefix('-')?;
                (head.eq_ignore_ascii_case(prefix)).then_some((prefix, name, standard))
            })
        })?;
        let (name, value) = match standard.iter().find(|it| it.0.eq_ignore_ascii_case(name)) {
            Some(&(name, ty)) => (name, typed(key, &value.0, ty).map(UaValue)),
            None => (name, Ok(value.clone())),
        };
        Some(value.map(|value| Property {
            name: format!("{prefix}-{name}"),
            value: value.to_bytes(),
        }))
    }

    /// Those of each component that has any.
    pub(super) fn of_each<'a>(
        &self,
        components: impl Iterator<Item = (&'a String, &'a Component)>,
        report: &mut Report,
    ) -> BTreeMap<String, Vec<Property>> {
        let all = components.map(|(name, it)| (name.clone(), self.properties(it, report)));
        all.filter(|it| !it.1.is_empty()).collect()
    }
}
