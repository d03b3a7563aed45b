//! JSON text as a tree of bounded size, which borrows what strings it can.

use std::borrow::Cow;
use std::cell::Cell;
use std::fmt;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};

use crate::{Error, MAX_NESTING, MAX_VALUES};

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) enum Json<'a> {
    #[default]
    Null,
    Bool(bool),
    Natural(u64),
    Negative(i64),
    Float(f64),
    Text(Cow<'a, str>),
    Array(Vec<Json<'a>>),
    /// In order of name.
    Object(Vec<(Cow<'a, str>, Json<'a>)>),
}

impl<'a> Json<'a> {
    pub(crate) fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        let left = Cell::new(Some(MAX_VALUES));
        let seed = Seed {
            left: &left,
            depth: MAX_NESTING,
        };
        let mut parser = serde_json::Deserializer::from_slice(bytes);
        let tree = (seed.deserialize(&mut parser)).and_then(|tree| parser.end().map(|()| tree));
        tree.map_err(|error| match left.get() {
            Some(_) => Error::Syntax(error.to_string()),
            None => Error::TooComplex,
        })
    }

    /// How many values it holds, itself included.
    pub(crate) fn size(&self) -> usize {
        1 + match self {
            Self::Array(items) => items.iter().map(Self::size).sum::<usize>(),
            _ => self.members().map(|(_, it)| it.size()).sum(),
        }
    }

    /// Empty unless it is an object.
    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.members().map(|(name, _)| name)
    }

    pub(crate) fn members(&self) -> impl Iterator<Item = (&str, &Self)> {
        let members = match self {
            Self::Object(members) => &members[..],
            _ => &[],
        };
        members.iter().map(|(name, value)| (&**name, value))
    }

    fn position(&self, name: &str) -> Option<usize> {
        let Self::Object(members) = self else {
            return None;
        };
        members.binary_search_by(|(it, _)| (**it).cmp(name)).ok()
    }

    /// The member, even if it is null.
    pub(crate) fn member(&self, name: &str) -> Option<&Self> {
        match self {
            Self::Object(members) => Some(&members[self.position(name)?].1),
            _ => None,
        }
    }

    /// The member, unless it is null.
    pub(crate) fn get(&self, name: &str) -> Option<&Self> {
        self.member(name).filter(|it| !it.is_null())
    }

    /// Leaves null in the member's place.
    pub(crate) fn take(&mut self, name: &str) -> Self {
        match (self.position(name), self) {
            (Some(at), Self::Object(members)) => std::mem::take(&mut members[at].1),
            _ => Self::Null,
        }
    }

    /// Reads the member, unless it is absent or null.
    pub(crate) fn read<'j, T>(
        &'j self,
        name: &str,
        read: impl FnOnce(&'j Self) -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        (self.get(name).map(read).transpose()).map_err(|error| error.within(name))
    }

    /// Reads a member that must be there.
    pub(crate) fn require<'j, T>(
        &'j self,
        name: &str,
        read: impl FnOnce(&'j Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        (self.read(name, read)?).ok_or_else(|| Error::expected(format_args!("a member {name:?}")))
    }

    pub(crate) fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub(crate) fn is_object(&self) -> bool {
        matches!(self, Self::Object(_))
    }

    pub(crate) fn object(&self) -> Result<&Self, Error> {
        (self.is_object().then_some(self)).ok_or_else(|| Error::expected("an object"))
    }

    pub(crate) fn items(&self) -> Result<&[Self], Error> {
        match self {
            Self::Array(items) => Ok(items),
            _ => Err(Error::expected("an array")),
        }
    }

    pub(crate) fn text(&self) -> Result<&str, Error> {
        match self {
            Self::Text(text) => Ok(text),
            _ => Err(Error::expected("a string")),
        }
    }

    pub(crate) fn string(&self) -> Result<String, Error> {
        self.text().map(str::to_owned)
    }

    pub(crate) fn boolean(&self) -> Result<bool, Error> {
        match self {
            Self::Bool(value) => Ok(*value),
            _ => Err(Error::expected("true or false")),
        }
    }

    /// From a number or from digits in a string. Nothing is rounded or cut short.
    pub(crate) fn integer<T: TryFrom<i128>>(&self) -> Result<T, Error> {
        /// Beyond it, the parser may have rounded.
        const EXACT: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
        let wide = match self {
            Self::Natural(number) => Some((*number).into()),
            Self::Negative(number) => Some((*number).into()),
            Self::Float(number) if number.abs() < EXACT => number.to_string().parse().ok(),
            Self::Text(digits) => digits.parse::<i128>().ok(),
            _ => None,
        };
        wide.and_then(|wide| T::try_from(wide).ok()).ok_or_else(|| {
            let bits = 8 * size_of::<T>();
            let sign = if T::try_from(-1).is_ok() {
                "a signed"
            } else {
                "an unsigned"
            };
            Error::expected(format_args!("{sign} integer of {bits} bits"))
        })
    }
}

#[derive(Clone, Copy)]
struct Seed<'s> {
    /// How many more values may come. `None` once a limit is passed.
    left: &'s Cell<Option<usize>>,
    depth: usize,
}

impl Seed<'_> {
    fn inner<E: de::Error>(self) -> Result<Self, E> {
        let Some(depth) = self.depth.checked_sub(1) else {
            self.left.set(None);
            return Err(E::custom("too deep"));
        };
        Ok(Self { depth, ..self })
    }
}

impl<'de> DeserializeSeed<'de> for Seed<'_> {
    type Value = Json<'de>;

    fn deserialize<D: de::Deserializer<'de>>(self, parser: D) -> Result<Json<'de>, D::Error> {
        self.left.update(|left| left?.checked_sub(1));
        match self.left.get() {
            Some(_) => parser.deserialize_any(self),
            None => Err(de::Error::custom("too many values")),
        }
    }
}

impl<'de> Visitor<'de> for Seed<'_> {
    type Value = Json<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value")
    }

    fn visit_unit<E>(self) -> Result<Json<'de>, E> {
        Ok(Json::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Json<'de>, E> {
        Ok(Json::Bool(value))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Json<'de>, E> {
        Ok(Json::Natural(value))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Json<'de>, E> {
        Ok(Json::Negative(value))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Json<'de>, E> {
        Ok(Json::Float(value))
    }

    fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Json<'de>, E> {
        Ok(Json::Text(text.into()))
    }

    fn visit_str<E>(self, text: &str) -> Result<Json<'de>, E> {
        Ok(Json::Text(text.to_owned().into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut seq: A) -> Result<Json<'de>, A::Error> {
        let (inner, mut items) = (self.inner()?, Vec::new());
        while let Some(item) = seq.next_element_seed(inner)? {
            items.push(item);
        }
        Ok(Json::Array(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Json<'de>, A::Error> {
        let (inner, mut members) = (self.inner()?, Vec::new());
        while let Some(Json::Text(name)) = map.next_key_seed(Name)? {
            members.push((name, map.next_value_seed(inner)?));
        }
        members.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        // Part 6, 5.4.2.16. Parsers disagree on which of the two counts.
        if members.windows(2).any(|pair| pair[0].0 == pair[1].0) {
            return Err(de::Error::custom("an object has two members of one name"));
        }
        Ok(Json::Object(members))
    }
}

/// The name of a member, which does not count as a value.
struct Name;

impl<'de> DeserializeSeed<'de> for Name {
    type Value = Json<'de>;

    fn deserialize<D: de::Deserializer<'de>>(self, parser: D) -> Result<Json<'de>, D::Error> {
        let left = &Cell::new(None);
        parser.deserialize_str(Seed { left, depth: 0 })
    }
}
