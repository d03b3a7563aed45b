//! The ContentFilter of PublishedEvents (Part 4, 7.7). That of `async-opcua` compares only numbers.

use std::cmp::Ordering;

use opcua::types::{
    ContentFilter, ContentFilterElement, FilterOperator, NodeId, Operand, SimpleAttributeOperand,
    StatusCode, Variant, VariantTypeId,
};

const INVALID: StatusCode = StatusCode::BadEventFilterInvalid;
/// The most operands of all elements together.
const MAX_OPERANDS: usize = 2_048;
/// The longest pattern of Like, in bytes.
const MAX_PATTERN: usize = 1_024;

/// Each element refers only to later ones, so one pass from the end works them all out.
pub(super) struct Filter(Vec<(FilterOperator, Vec<Operand>)>);

/// What a filter asks of an event.
pub(super) trait Subject {
    fn field(&self, operand: &SimpleAttributeOperand) -> Variant;

    fn is_of(&self, ty: &NodeId) -> bool;
}

impl Filter {
    /// `resolve` gives the node that the configuration means by an id.
    pub(super) fn new(
        filter: &ContentFilter,
        resolve: impl Fn(&NodeId) -> NodeId,
    ) -> Result<Self, StatusCode> {
        let elements = filter.elements.as_deref().unwrap_or_default();
        let operands = elements
            .iter()
            .flat_map(|it| it.filter_operands.iter().flatten());
        if operands.count() > MAX_OPERANDS {
            return Err(INVALID);
        }
        let parse = |(at, element): (usize, &ContentFilterElement)| {
            let given = element.filter_operands.iter().flatten();
            let operands =
                given.map(|it| match Operand::try_from(it.clone()).or(Err(INVALID))? {
                    Operand::ElementOperand(it)
                        if (at + 1..elements.len()).contains(&(it.index as usize)) =>
                    {
                        Ok(Operand::ElementOperand(it))
                    }
                    Operand::LiteralOperand(it) => Ok(Operand::literal(match it.value {
                        Variant::NodeId(id) => resolve(&id).into(),
                        value => value,
                    })),
                    Operand::SimpleAttributeOperand(mut it) => {
                        it.type_definition_id = resolve(&it.type_definition_id);
                        Ok(Operand::SimpleAttributeOperand(it))
                    }
                    _ => Err(INVALID),
                });
            let operands: Vec<_> = operands.collect::<Result<_, _>>()?;
            let operator = element.filter_operator;
            takes(operator, operands.len())
                .then_some((operator, operands))
                .ok_or(INVALID)
        };
        elements
            .iter()
            .enumerate()
            .map(parse)
            .collect::<Result<_, _>>()
            .map(Self)
    }

    pub(super) fn passes(&self, event: &impl Subject) -> bool {
        let mut results = vec![Variant::Empty; self.0.len()];
        for (at, (operator, operands)) in self.0.iter().enumerate().rev() {
            let values = operands.iter().map(|operand| match operand {
                Operand::ElementOperand(it) => results[it.index as usize].clone(),
                Operand::LiteralOperand(it) => it.value.clone(),
                Operand::SimpleAttributeOperand(it) => event.field(it),
                Operand::AttributeOperand(_) => Variant::Empty,
            });
            results[at] = apply(*operator, &values.collect::<Vec<_>>(), event).unwrap_or_default();
        }
        results.first().is_none_or(|it| truth(it) == Some(true))
    }
}

fn takes(operator: FilterOperator, operands: usize) -> bool {
    use FilterOperator as F;
    match operator {
        F::InView | F::RelatedTo => false,
        F::IsNull | F::Not | F::OfType => operands == 1,
        F::Between => operands == 3,
        F::InList => operands >= 2,
        _ => operands == 2,
    }
}

/// `None` is null, which an operator gives for an operand that is null or of no use to it.
fn apply(operator: FilterOperator, values: &[Variant], event: &impl Subject) -> Option<Variant> {
    use FilterOperator as F;
    let (first, rest) = values.split_first()?;
    let is = |test: fn(Ordering) -> bool, other: &Variant| {
        (!first.is_empty() && !other.is_empty()).then(|| compare(first, other).is_some_and(test))
    };
    // The one value that decides, whatever the other operand is.
    let logic = |decisive: bool| match (truth(first), truth(rest.first()?)) {
        (a, b) if a == Some(decisive) || b == Some(decisive) => Some(decisive),
        (a, b) => a.and(b),
    };
    let bits = |combine: fn(i128, i128) -> i128| {
        let bits = combine(integer(first)?, integer(rest.first()?)?);
        (i64::try_from(bits).map(Variant::from).ok()).or(u64::try_from(bits).map(Into::into).ok())
    };
    let truth = match (operator, rest) {
        (F::Equals, [other]) => is(Ordering::is_eq, other),
        (F::GreaterThan, [other]) => is(Ordering::is_gt, other),
        (F::LessThan, [other]) => is(Ordering::is_lt, other),
        (F::GreaterThanOrEqual, [other]) => is(Ordering::is_ge, other),
        (F::LessThanOrEqual, [other]) => is(Ordering::is_le, other),
        (F::Between, [low, high]) => Some(is(Ordering::is_ge, low)? && is(Ordering::is_le, high)?),
        (F::InList, _) => Some(rest.iter().any(|it| is(Ordering::is_eq, it) == Some(true))),
        (F::IsNull, _) => Some(first.is_empty()),
        (F::Not, _) => truth(first).map(|it| !it),
        (F::And, _) => logic(false),
        (F::Or, _) => logic(true),
        (F::Like, [pattern]) => Some(is_like(text(first)?, text(pattern)?)),
        (F::OfType, _) => Some(matches!(first, Variant::NodeId(ty) if event.is_of(ty))),
        (F::Cast, [Variant::NodeId(ty)]) => {
            return Some(first.cast(VariantTypeId::try_from(&**ty).ok()?));
        }
        (F::BitwiseAnd, _) => return bits(|a, b| a & b),
        (F::BitwiseOr, _) => return bits(|a, b| a | b),
        _ => None,
    };
    truth.map(Variant::from)
}

fn truth(value: &Variant) -> Option<bool> {
    match *value {
        Variant::Boolean(truth) => Some(truth),
        _ => None,
    }
}

fn integer(value: &Variant) -> Option<i128> {
    match value {
        &Variant::Boolean(it) => Some(it.into()),
        &Variant::UInt64(it) => Some(it.into()),
        Variant::StatusCode(it) => Some(it.bits().into()),
        Variant::Float(_) | Variant::Double(_) => None,
        _ if value.is_numeric() => value.clone().try_cast_to::<i64>().ok().map(Into::into),
        _ => None,
    }
}

fn text(value: &Variant) -> Option<&str> {
    match value {
        Variant::String(it) => Some(it.as_ref()),
        Variant::LocalizedText(it) => Some(it.text.as_ref()),
        Variant::QualifiedName(it) => Some(it.name.as_ref()),
        _ => None,
    }
}

fn compare(a: &Variant, b: &Variant) -> Option<Ordering> {
    let number = |it: &Variant| it.as_f64().or_else(|| text(it)?.parse().ok());
    if let Some((a, b)) = integer(a).zip(integer(b)) {
        Some(a.cmp(&b))
    } else if let Some((a, b)) = text(a).zip(text(b)) {
        Some(a.cmp(b))
    } else if let Some((a, b)) = number(a).zip(number(b)) {
        a.partial_cmp(&b)
    } else if let (Variant::DateTime(a), Variant::DateTime(b)) = (a, b) {
        Some(a.ticks().cmp(&b.ticks()))
    } else {
        (a == b).then_some(Ordering::Equal)
    }
}

/// With `%`, `_`, `\`, `[a-c]` and `[^a]` (Part 4, Table 120). It never goes back.
fn is_like(text: &str, pattern: &str) -> bool {
    let text: Vec<_> = text.chars().collect();
    // Whether the pattern so far matches the text's first so many characters.
    let mut reached = vec![false; text.len() + 1];
    reached[0] = pattern.len() <= MAX_PATTERN;
    let mut pattern = pattern.chars().take(MAX_PATTERN);
    while let Some(symbol) = pattern.next() {
        let (set, is_negated): (Vec<_>, _) = match symbol {
            '%' => {
                (1..reached.len()).for_each(|at| reached[at] |= reached[at - 1]);
                continue;
            }
            '_' => (Vec::new(), true),
            '\\' => (pattern.next().into_iter().collect(), false),
            '[' => match &pattern
                .by_ref()
                .take_while(|&c| c != ']')
                .collect::<Vec<_>>()[..]
            {
                ['^', set @ ..] => (set.into(), true),
                set => (set.into(), false),
            },
            _ => (vec![symbol], false),
        };
        for (at, &c) in text.iter().enumerate().rev() {
            reached[at + 1] = reached[at] && has(&set, c) != is_negated;
        }
        reached[0] = false;
    }
    reached[text.len()]
}

fn has(mut set: &[char], c: char) -> bool {
    loop {
        set = match set {
            [low, '-', high, ..] if (*low..=*high).contains(&c) => return true,
            [_, '-', _, rest @ ..] => rest,
            [one, ..] if *one == c => return true,
            [_, rest @ ..] => rest,
            [] => return false,
        };
    }
}

#[cfg(test)]
mod tests {
    use opcua::types::{ContentFilterBuilder, ObjectTypeId};

    use super::*;

    struct Alarm;

    impl Subject for Alarm {
        fn field(&self, operand: &SimpleAttributeOperand) -> Variant {
            match operand.browse_path.as_ref().unwrap()[0].name.as_ref() {
                "Severity" => 500_u16.into(),
                "SourceName" => "Öfen 7".into(),
                _ => Variant::Empty,
            }
        }

        fn is_of(&self, ty: &NodeId) -> bool {
            *ty == ObjectTypeId::BaseEventType
        }
    }

    fn field(name: &str) -> Operand {
        Operand::SimpleAttributeOperand(SimpleAttributeOperand::new_value(
            ObjectTypeId::BaseEventType,
            name,
        ))
    }

    fn passes(
        build: impl FnOnce(ContentFilterBuilder) -> ContentFilterBuilder,
    ) -> Result<bool, StatusCode> {
        let filter = build(ContentFilterBuilder::new()).build();
        Filter::new(&filter, Clone::clone).map(|it| it.passes(&Alarm))
    }

    #[test]
    fn text_and_numbers_of_any_width_are_compared() {
        let (yes, no) = (Ok(true), Ok(false));
        assert_eq!(passes(|it| it), yes);
        assert_eq!(
            passes(|it| it.eq(field("SourceName"), Operand::literal("Öfen 7"))),
            yes
        );
        assert_eq!(
            passes(|it| it.gt(field("Severity"), Operand::literal(-1_i8))),
            yes
        );
        assert_eq!(
            passes(|it| it.lt(field("Severity"), Operand::literal(499.5))),
            no
        );
        assert_eq!(
            passes(|it| it.eq(field("Severity"), Operand::literal("high"))),
            no
        );
        let masked = |it: ContentFilterBuilder| {
            (it.eq(Operand::element(1), Operand::literal(4)))
                .bitwise_and(field("Severity"), Operand::literal(7_u8))
        };
        assert_eq!(passes(masked), yes);
    }

    #[test]
    fn a_null_is_neither_true_nor_false() {
        let unknown = |it: ContentFilterBuilder| it.eq(field("Absent"), Operand::literal(1));
        let (next, truth) = (|| Operand::element(1), |it: bool| Operand::literal(it));
        assert_eq!(passes(|it| unknown(it.not(next()))), Ok(false));
        assert_eq!(passes(|it| unknown(it.or(next(), truth(true)))), Ok(true));
        assert_eq!(passes(|it| unknown(it.and(next(), truth(true)))), Ok(false));
        assert_eq!(passes(|it| unknown(it.is_null(next()))), Ok(true));
    }

    #[test]
    fn an_element_refers_only_to_later_ones() {
        for index in [0, 1] {
            assert_eq!(passes(|it| it.not(Operand::element(index))), Err(INVALID));
        }
    }

    #[test]
    fn like_has_each_wildcard() {
        for pattern in ["%", "Ö%7", "_fen _", "%[5-8]", "%[^1-6]", "Öfen\\ [x7]"] {
            assert!(is_like("Öfen 7", pattern), "{pattern}");
        }
        for pattern in ["", "Öfen", "%8", "__fen 7", "%[^7]", "\\%", "%[1-6-]"] {
            assert!(!is_like("Öfen 7", pattern), "{pattern}");
        }
    }
}
