//! Samples as XML documents (XTypes 7.4.4).

use std::collections::HashMap;

use roxmltree::Node;
use taktgate_xtypes::{MAX_DEPTH, MAX_VALUES, Primitive, Type, UnionType, Value};

use crate::error::quoted;
use crate::markup::{Markup, is_legal};
use crate::syntax::split;
use crate::xml::{self, elements};

/// Whether a document declares its namespace.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Variant {
    /// It does, by the modules of the type (7.4.4.1).
    Valid,
    /// It does not (7.4.4.2).
    WellFormed,
}

/// What is wrong, and the offset in the document at which it shows.
type Fault = (String, usize);

/// Fails, with the cause, for a control character, which XML 1.0 cannot hold.
pub fn to_xml(ty: &Type, sample: &Value, variant: Variant) -> Result<String, String> {
    let (module, name) = split(ty.name().unwrap_or("sample"));
    let namespace = format!("ddstype://www.omg.org/{}", module.replace("::", "/"));
    let namespace = (variant == Variant::Valid).then_some(("xmlns", namespace));
    let mut out = Markup::default();
    out.open(name, namespace.as_slice());
    write(&mut out, ty, sample)?;
    Ok(out.text)
}

/// Reads either variant. Members may come in any order, and one that is left out has its default.
/// An error is a cause, and the offset at which it shows.
pub fn from_xml(ty: &Type, text: &str) -> Result<Value, Fault> {
    let document = xml::parse(text)?;
    let root = document.root_element();
    let name = root.tag_name().name().rsplit('.').next();
    if name != Some(split(ty.name().unwrap_or("sample")).1) {
        return Err(fault(root, format!("this is not a sample of `{ty}`")));
    }
    Reader { left: MAX_VALUES }.value(ty, root, 0)
}

fn child(out: &mut Markup, name: &str, ty: &Type, value: &Value) -> Result<(), String> {
    out.start(name);
    write(out, ty, value)
}

/// Fills and closes the element that has just been opened.
fn write(out: &mut Markup, ty: &Type, value: &Value) -> Result<(), String> {
    let mismatch = || format!("the value is not of `{ty}`");
    match (ty.resolved(), value) {
        (Type::Struct(ty), Value::Struct(values)) => {
            for (member, value) in ty.all_members().into_iter().zip(values) {
                if *value != Value::Absent {
                    child(out, &member.name, &member.ty, value)?;
                }
            }
        }
        (Type::Union(ty), Value::Union(number, value)) => {
            let discriminator = ty.discriminator_value(*number);
            child(
                out,
                "discriminator",
                &ty.discriminator,
                &discriminator.ok_or_else(mismatch)?,
            )?;
            if let Some((case, value)) = ty.case(*number).zip(value.as_ref()) {
                child(out, &case.name, &case.ty, value)?;
            }
        }
        (Type::Sequence { element, .. }, Value::List(values)) => {
            (values.iter()).try_for_each(|value| child(out, "item", element, value))?;
        }
        (Type::Array { .. }, Value::List(values)) => {
            rows(out, ty.flatten().0, &ty.dimensions(), values)?;
        }
        (Type::Map { key, element, .. }, Value::Map(pairs)) => {
            for pair in pairs {
                child(out, "key", key, &pair.0)?;
                child(out, "value", element, &pair.1)?;
            }
        }
        (Type::Bitset(ty), Value::Bitmask(bits)) => {
            for field in &ty.fields {
                let value = field.get(*bits).ok_or_else(mismatch)?;
                child(out, &field.name, &field.holder.into(), &value)?;
            }
        }
        (ty, _) => {
            let text = scalar(ty, value).ok_or_else(mismatch)?;
            if let Some(c) = text.chars().find(|&c| !is_legal(c)) {
                return Err(format!(
                    "XML cannot hold the character U+{:04X}",
                    u32::from(c)
                ));
            }
            out.close_with(&text);
            return Ok(());
        }
    }
    out.close();
    Ok(())
}

fn rows(out: &mut Markup, ty: &Type, lengths: &[u32], values: &[Value]) -> Result<(), String> {
    let [len, rest @ ..] = lengths else {
        return Ok(());
    };
    for row in values.chunks((values.len() / (*len as usize).max(1)).max(1)) {
        if rest.is_empty() {
            child(out, "item", ty, &row[0])?;
        } else {
            out.start("item");
            rows(out, ty, rest, row)?;
            out.close();
        }
    }
    Ok(())
}

fn scalar(ty: &Type, value: &Value) -> Option<String> {
    Some(match (ty, value, value.as_float()) {
        (_, Value::String(text), _) => text.clone(),
        (_, Value::Boolean(truth), _) => truth.to_string(),
        (.., Some(f64::INFINITY)) => "INF".into(),
        (.., Some(f64::NEG_INFINITY)) => "-INF".into(),
        (_, Value::Float32(number), _) => format!("{number:?}"),
        (.., Some(number)) => format!("{number:?}"),
        (Type::Enum(ty), Value::Enum(number), _) => ty.literal((*number).into())?.into(),
        (Type::Bitmask(ty), Value::Bitmask(bits), _) => {
            let set = ty.flags.iter().filter(|(_, at)| bits >> at & 1 == 1);
            Vec::from_iter(set.map(|(name, _)| &**name)).join(" ")
        }
        // No text stands for NUL, which is the default of a character.
        (Type::Primitive(Primitive::Char8 | Primitive::Char16), ..) => {
            let c = char::from_u32(value.as_integer()?.try_into().ok()?)?;
            Some(c).filter(|&c| c != '\0').into_iter().collect()
        }
        _ => value.as_integer()?.to_string(),
    })
}

fn fault(node: Node<'_, '_>, cause: String) -> Fault {
    (cause, node.range().start)
}

fn stray(node: Node<'_, '_>, owner: &Type) -> Fault {
    let name = quoted(node.tag_name().name());
    fault(node, format!("{name} has no place here in `{owner}`"))
}

/// How many values `value` is.
fn size(value: &Value) -> usize {
    match value {
        Value::List(values) | Value::Struct(values) => 1 + values.iter().map(size).sum::<usize>(),
        Value::Union(_, Some(value)) => 1 + size(value),
        _ => 1,
    }
}

struct Reader {
    /// How many more values may be made up for members that are left out.
    left: usize,
}

impl Reader {
    fn value(&mut self, ty: &Type, node: Node<'_, '_>, depth: usize) -> Result<Value, Fault> {
        if depth > MAX_DEPTH {
            return Err(fault(node, format!("this is more than {MAX_DEPTH} deep")));
        }
        let depth = depth + 1;
        let within = |len: usize, bound: &Option<u32>| match bound {
            Some(bound) if len > *bound as usize => {
                Err(fault(node, format!("this has more than {bound} elements")))
            }
            _ => Ok(()),
        };
        Ok(match ty.resolved() {
            Type::Struct(it) => {
                let members = it.all_members();
                let found = named(ty, node, members.iter().map(|it| &*it.name))?;
                let values = members
                    .iter()
                    .zip(found)
                    .map(|(member, found)| match found {
                        Some(found) => self.value(&member.ty, found, depth),
                        None => self.default(member.default_value(), node),
                    });
                Value::Struct(values.collect::<Result<_, _>>()?)
            }
            Type::Union(it) => self.union(ty, it, node, depth)?,
            Type::Sequence { element, bound, .. } => {
                let items = repeated(ty, node, &["item"])?;
                within(items.len(), bound)?;
                let values = items.into_iter().map(|it| self.value(element, it, depth));
                Value::List(values.collect::<Result<_, _>>()?)
            }
            Type::Array { .. } => {
                let mut items = vec![node];
                for len in ty.dimensions() {
                    let rows = items
                        .into_iter()
                        .map(|row| match repeated(ty, row, &["item"])? {
                            items if items.len() == len as usize => Ok(items),
                            _ => Err(fault(row, format!("this must have {len} items"))),
                        });
                    items = rows.collect::<Result<Vec<_>, _>>()?.concat();
                }
                let values = items
                    .into_iter()
                    .map(|it| self.value(ty.flatten().0, it, depth));
                Value::List(values.collect::<Result<_, _>>()?)
            }
            Type::Map {
                key,
                element,
                bound,
                ..
            } => {
                let items = repeated(ty, node, &["key", "value"])?;
                within(items.len() / 2, bound)?;
                let pairs = items.as_chunks().0.iter().map(|&[k, v]| {
                    Ok((self.value(key, k, depth)?, self.value(element, v, depth)?))
                });
                Value::Map(pairs.collect::<Result<_, Fault>>()?)
            }
            Type::Bitset(it) => {
                let found = named(ty, node, it.fields.iter().map(|it| &*it.name))?;
                let mut bits = 0;
                for (field, node) in it.fields.iter().zip(found) {
                    let Some(node) = node else { continue };
                    let value = parse(&field.holder.into(), node)?;
                    let excess = || fault(node, format!("this exceeds {} bits", field.bits));
                    bits = field.set(bits, &value).ok_or_else(excess)?;
                }
                Value::Bitmask(bits)
            }
            ty => parse(ty, node)?,
        })
    }

    fn default(&mut self, value: Option<Value>, node: Node<'_, '_>) -> Result<Value, Fault> {
        let left = value
            .as_ref()
            .and_then(|it| self.left.checked_sub(size(it)));
        let too_many = || {
            fault(
                node,
                format!("what is left out exceeds {MAX_VALUES} values"),
            )
        };
        let (value, left) = value.zip(left).ok_or_else(too_many)?;
        self.left = left;
        Ok(value)
    }

    fn union(
        &mut self,
        owner: &Type,
        ty: &UnionType,
        node: Node<'_, '_>,
        depth: usize,
    ) -> Result<Value, Fault> {
        let mut parts = elements(node);
        let first = parts
            .next()
            .filter(|it| it.tag_name().name() == "discriminator");
        let first = first.ok_or_else(|| fault(node, "this has no <discriminator>".into()))?;
        let number = parse(ty.discriminator.resolved(), first)?.as_integer();
        let bits = u64::try_from(number.unwrap_or(0) & i128::from(u64::MAX)).unwrap_or(0);
        let value = match (ty.case(bits.cast_signed()), parts.next()) {
            (Some(case), Some(it)) if it.tag_name().name() == case.name => {
                Some(self.value(&case.ty, it, depth)?)
            }
            (Some(case), None) => Some(self.default(case.ty.default_value(), node)?),
            (_, Some(other)) => return Err(stray(other, owner)),
            (None, None) => None,
        };
        match parts.next() {
            Some(other) => Err(stray(other, owner)),
            None => Ok(Value::Union(bits.cast_signed(), value.map(Box::new))),
        }
    }
}

/// For each name, its element if there is one.
fn named<'a, 'i, 'n>(
    owner: &Type,
    node: Node<'a, 'i>,
    names: impl Iterator<Item = &'n str>,
) -> Result<Vec<Option<Node<'a, 'i>>>, Fault> {
    let positions: HashMap<_, _> = names.zip(0_usize..).collect();
    let mut found = vec![None; positions.len()];
    for it in elements(node) {
        let slot = positions
            .get(it.tag_name().name())
            .and_then(|&at| found.get_mut(at));
        *slot
            .filter(|slot| slot.is_none())
            .ok_or_else(|| stray(it, owner))? = Some(it);
    }
    Ok(found)
}

/// The elements, which must have these names in turn.
fn repeated<'a, 'i>(
    owner: &Type,
    node: Node<'a, 'i>,
    names: &[&str],
) -> Result<Vec<Node<'a, 'i>>, Fault> {
    let items: Vec<_> = elements(node).collect();
    let mut expected = items.iter().zip(names.iter().cycle());
    let wrong = expected
        .find(|(it, name)| it.tag_name().name() != **name)
        .map(|it| it.0);
    match wrong.or(items
        .last()
        .filter(|_| !items.len().is_multiple_of(names.len())))
    {
        Some(it) => Err(stray(*it, owner)),
        None => Ok(items),
    }
}

fn parse(ty: &Type, node: Node<'_, '_>) -> Result<Value, Fault> {
    if let Some(inner) = elements(node).next() {
        return Err(stray(inner, ty));
    }
    let text: String = (node
        .children()
        .filter(Node::is_text)
        .filter_map(|it| it.text()))
    .collect();
    let value = match ty {
        Type::Primitive(Primitive::Char8 | Primitive::Char16) if text.is_empty() => {
            ty.integer_value(0)
        }
        Type::String { .. }
        | Type::WideString { .. }
        | Type::Primitive(Primitive::Char8 | Primitive::Char16) => ty.parse_value(&text),
        Type::Bitmask(_) if text.trim().is_empty() => ty.integer_value(0),
        Type::Bitmask(_) => ty.parse_value(&Vec::from_iter(text.split_whitespace()).join("|")),
        _ => ty.parse_value(text.trim()),
    };
    value.ok_or_else(|| fault(node, format!("{} is not a value of `{ty}`", quoted(&text))))
}
