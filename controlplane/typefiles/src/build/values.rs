//! The values of constants, bounds, labels and defaults.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::sync::Arc;

use taktgate_xtypes::{Primitive, Type};

use super::names::Site;
use super::{Builder, Meaning, Quantity, twice};
use crate::error::Result;
use crate::expression::{Constant, Expression};
use crate::syntax::{Body, Name, Spec, joined, split};

impl Builder<'_> {
    /// A name is first taken for an item of the enum or bitmask at `context`.
    fn evaluate(
        &mut self,
        expression: &Expression,
        site: Site<'_>,
        context: Option<usize>,
    ) -> Result<Constant> {
        self.loader.spend(expression.len(), &expression.place)?;
        expression.evaluate(&mut |name| self.quantity(name, site, context))
    }

    fn quantity(
        &mut self,
        name: &Name,
        site: Site<'_>,
        context: Option<usize>,
    ) -> Result<Constant> {
        let own = context.and_then(|index| {
            let (owner, (module, item)) = (&self.definitions[index].name.text, split(&name.text));
            let is_beside = split(owner).0.ends_with(module.trim_start_matches(':'));
            is_beside.then(|| self.quantities.exactly(&joined(owner, item)))?
        });
        match own.map_or_else(|| self.quantities.require(name, site, "constant"), Ok)? {
            Quantity::Constant(index) => self.nested(&name.place, |it| it.constant(index)),
            Quantity::Item(index, at) => Ok(Constant::Integer(match self.build(index)? {
                Type::Enum(ty) => ty.literals[at].1.into(),
                Type::Bitmask(ty) => 1 << ty.flags[at].1,
                _ => 0,
            })),
        }
    }

    fn constant(&mut self, index: usize) -> Result<Constant> {
        if let Some(known) = self.constants.get(&index) {
            return Ok(known.clone());
        }
        let Body::Constant(spec, expression) = &self.definitions[index].body else {
            return Ok(Constant::Integer(0));
        };
        let site = self.site(index);
        let meaning = self.underlying(spec, site)?;
        let mut value = self.typed(expression, &meaning, site)?;
        if let Meaning::Basic(Spec::Primitive(primitive)) = meaning
            && primitive.is_integer()
        {
            let ty = Type::Primitive(primitive);
            let span = 1_i128 << (8 * primitive.size());
            let number = whole(&value, expression)?;
            // As in C, `~0` is the greatest of an unsigned type, and `0xFFFFFFFF` is a `long`.
            let mut forms = [0, span, -span]
                .into_iter()
                .map(|it| number.saturating_add(it));
            let fitting = forms.find(|&number| ty.integer_value(number).is_some());
            let fitting = fitting.filter(|_| (-span / 2..span).contains(&number));
            let cause = || format!("{number} is out of range for `{ty}`");
            value = Constant::Integer(fitting.ok_or_else(|| expression.place.error(cause()))?);
        }
        self.constants.insert(index, value.clone());
        Ok(value)
    }

    pub(super) fn check_constant(&mut self, index: usize) -> Result<()> {
        let definition = &self.definitions[index];
        let value = self.constant(index)?;
        match self.quantities.exactly(&definition.name.text) {
            Some(Quantity::Constant(first)) if first != index && self.constant(first)? != value => {
                Err(twice(definition, &self.definitions[first]))
            }
            _ => Ok(()),
        }
    }

    /// The value for a type, where text from outside IDL may lack its quotes.
    fn typed(
        &mut self,
        expression: &Expression,
        meaning: &Meaning<'_>,
        site: Site<'_>,
    ) -> Result<Constant> {
        let raw = expression.raw.clone();
        let (spec, context) = match meaning {
            Meaning::Basic(spec) => (Some(spec), None),
            Meaning::Defined(index, _) => (None, Some(*index)),
            Meaning::Foreign => (None, None),
        };
        match spec {
            Some(Spec::String { .. }) => self.string(expression, site).map(Constant::Text),
            Some(Spec::Primitive(Primitive::Char8 | Primitive::Char16))
                if let Some(Ok(c)) = raw.as_deref().map(str::parse) =>
            {
                Ok(Constant::Char(c))
            }
            Some(Spec::Primitive(primitive)) if primitive.is_float() => {
                if let Some(Ok(number)) = raw.as_deref().map(str::parse) {
                    return Ok(Constant::Float(number));
                }
                let value = self.evaluate(expression, site, None)?;
                Ok(value.float().map_or(value, Constant::Float))
            }
            _ => self.evaluate(expression, site, context),
        }
    }

    pub(super) fn string(&mut self, expression: &Expression, site: Site<'_>) -> Result<Arc<str>> {
        let text = match &expression.raw {
            // Looked up here, since a failure would search all names for a hint.
            Some(raw) if !expression.is_string() && !self.is_constant(expression, site) => {
                raw.clone()
            }
            raw => match self.evaluate(expression, site, None)? {
                Constant::Text(text) => text,
                _ => (raw.clone()).ok_or_else(|| expression.place.error("expected a string"))?,
            },
        };
        self.loader.spend_text(text.len(), &expression.place)?;
        Ok(text)
    }

    fn is_constant(&self, expression: &Expression, site: Site<'_>) -> bool {
        let name = expression
            .word()
            .map(|it| Name::scoped(it, expression.place.clone()));
        let found = name.and_then(|name| self.quantities.find(&name.ok()?, site).ok()?);
        // Another letter case does not count, since the text is fine as it is.
        matches!(found, Some(Quantity::Constant(index))
        if expression.word().is_some_and(|word| {
            self.definitions[index].name.text.ends_with(word.trim_start_matches(':'))
        }))
    }

    pub(super) fn truth(&mut self, expression: &Expression, site: Site<'_>) -> Result<bool> {
        match self.evaluate(expression, site, None)? {
            Constant::Boolean(truth) => Ok(truth),
            Constant::Integer(number @ (0 | 1)) => Ok(number == 1),
            _ => Err(expression.place.error("expected true or false")),
        }
    }

    pub(super) fn integer<T>(
        &mut self,
        expression: &Expression,
        site: Site<'_>,
        range: RangeInclusive<T>,
    ) -> Result<T>
    where
        T: TryFrom<i128> + PartialOrd + Display,
    {
        let number = whole(&self.evaluate(expression, site, None)?, expression)?;
        let fitting = T::try_from(number).ok().filter(|it| range.contains(it));
        fitting.ok_or_else(|| {
            let error = expression.place.error(format!("{number} is out of range"));
            error.help(format!("give {} to {}", range.start(), range.end()))
        })
    }

    pub(super) fn length(&mut self, expression: &Expression, site: Site<'_>) -> Result<u32> {
        self.integer(expression, site, 1..=u32::MAX)
    }

    /// XML has -1 for no bound (7.3.2.4).
    pub(super) fn bound(
        &mut self,
        bound: Option<&Expression>,
        site: Site<'_>,
    ) -> Result<Option<u32>> {
        match bound {
            Some(bound) if self.evaluate(bound, site, None)? != Constant::Integer(-1) => {
                self.length(bound, site).map(Some)
            }
            _ => Ok(None),
        }
    }

    /// The type that `meaning` is, if it is one with single values.
    fn scalar(&mut self, meaning: &Meaning<'_>) -> Result<Option<Type>> {
        Ok(match meaning {
            Meaning::Basic(Spec::Primitive(primitive)) => Some(Type::Primitive(*primitive)),
            Meaning::Basic(_) => Some(Type::String { bound: None }),
            Meaning::Defined(index, definition) => match &definition.body {
                Body::Enum(items) | Body::Bitmask(items) => {
                    self.loader
                        .spend_search(items.len(), &definition.name.place)?;
                    Some(self.build(*index)?)
                }
                _ => None,
            },
            Meaning::Foreign => None,
        })
    }

    pub(super) fn label(
        &mut self,
        label: &Expression,
        discriminator: &Spec,
        site: Site<'_>,
    ) -> Result<i64> {
        let meaning = self.underlying(discriminator, site)?;
        let Some(ty) = self
            .scalar(&meaning)?
            .filter(|ty| ty.holder().is_some_and(|it| !it.is_float()))
        else {
            return Err(label.place.error("the discriminator's type has no labels"));
        };
        let number = match self.typed(label, &meaning, site)? {
            Constant::Boolean(truth) => truth.into(),
            Constant::Char(c) => u32::from(c).into(),
            other => whole(&other, label)?,
        };
        // A discriminator of 64 unsigned bits is kept as its bit pattern.
        let bits = i64::try_from(number).or_else(|_| u64::try_from(number).map(u64::cast_signed));
        let bits = bits.ok().filter(|_| ty.integer_value(number).is_some());
        bits.ok_or_else(|| {
            label
                .place
                .error(format!("{number} is not a value of `{ty}`"))
        })
    }

    /// The text by which the model keeps a default or a limit. Only a scalar has one.
    pub(super) fn value_text(
        &mut self,
        expression: &Expression,
        spec: &Spec,
        site: Site<'_>,
    ) -> Result<Option<String>> {
        let meaning = self.underlying(spec, site)?;
        let Some(ty) = self.scalar(&meaning)? else {
            return Ok(None);
        };
        let text = match (self.typed(expression, &meaning, site)?, &ty) {
            (Constant::Integer(number), Type::Enum(ty))
                if let Some(literal) = i64::try_from(number).ok().and_then(|it| ty.literal(it)) =>
            {
                literal.to_owned()
            }
            (Constant::Integer(number @ (0 | 1)), Type::Primitive(Primitive::Boolean)) => {
                (number == 1).to_string()
            }
            (Constant::Integer(number), _) => number.to_string(),
            (Constant::Float(number), _) => format!("{number:?}"),
            (Constant::Boolean(truth), _) => truth.to_string(),
            (Constant::Char(c), _) => c.to_string(),
            (Constant::Text(text), _) => text.to_string(),
        };
        match ty.parse_value(&text) {
            Some(_) => Ok(Some(text)),
            None => Err(expression
                .place
                .error(format!("this is not a value of `{ty}`"))),
        }
    }
}

fn whole(value: &Constant, expression: &Expression) -> Result<i128> {
    match value {
        Constant::Integer(number) => Ok(*number),
        _ => Err(expression.place.error("expected a whole number")),
    }
}
