//! Numbers, names, lists and ids, which can be built only within their limits.

use taktgate_uadp::{Guid, NodeId, ParseNodeIdError, PublisherId};

use super::{IdMemberType, Located, Setting};
use crate::error::{Mistake, is_control, quoted};

/// The longest name, in bytes.
pub(crate) const MAX_NAME: usize = 255;
/// The longest name that Linux gives an interface, in bytes.
const MAX_INTERFACE_NAME: usize = 15;

/// A value that is written as text in every file format.
pub(crate) trait Text: Sized {
    /// Completes "expected ...".
    const EXPECTED: &'static str;

    fn parse(text: &str) -> Result<Self, Mistake>;
}

/// An integer from `MIN` to `MAX`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Number<T, const MIN: u64, const MAX: u64>(pub(crate) T);

impl<T: TryFrom<i128>, const MIN: u64, const MAX: u64> Number<T, MIN, MAX> {
    pub(crate) fn new(number: i128) -> Result<Self, Mistake> {
        match T::try_from(number) {
            Ok(value) if (MIN.into()..=MAX.into()).contains(&number) => Ok(Self(value)),
            _ => Err(Mistake::new(
                format!("{number} is out of range"),
                format!("give a number from {MIN} to {MAX}"),
            )),
        }
    }
}

impl<T: Copy, const MIN: u64, const MAX: u64> Setting<Number<T, MIN, MAX>> {
    pub(crate) fn number(&self) -> Option<T> {
        self.value().map(|number| number.0)
    }

    /// The number, unless it is 0: Part 14's null value.
    pub(crate) fn non_null(&self) -> Option<T>
    where
        T: Default + PartialEq,
    {
        self.number().filter(|number| *number != T::default())
    }
}

/// Up to `MAX` values.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct List<T, const MAX: usize>(Vec<Located<T>>);

impl<T, const MAX: usize> List<T, MAX> {
    pub(crate) fn new(items: Vec<Located<T>>) -> Result<Self, Mistake> {
        match items.len() {
            count if count > MAX => Err(Mistake::new(
                format!("this list has {count} items"),
                format!("the most is {MAX}"),
            )),
            _ => Ok(Self(items)),
        }
    }
}

impl<T, const MAX: usize> Setting<List<T, MAX>> {
    /// None at all if the list is not given.
    pub(crate) fn items(&self) -> &[Located<T>] {
        self.value().map_or(&[], |list| &list.0)
    }
}

/// Names and their numbers, in the order in which they were written.
#[derive(Debug, PartialEq)]
pub(crate) struct Labels<T>(pub(crate) Vec<(Name, Located<T>)>);

/// A member of a DDS type that is not a field of the dataset.
#[derive(Debug, PartialEq)]
pub(crate) struct Member {
    pub(crate) name: Name,
    pub(crate) key: bool,
    pub(crate) id_type: Option<Located<IdMemberType>>,
}

/// A content filter as it is written. It is checked once its type is known.
#[derive(Debug, PartialEq)]
pub(crate) struct Condition(pub(crate) String);

impl Text for Condition {
    const EXPECTED: &'static str = "a condition in quotes, such as \"id = 4\"";

    fn parse(text: &str) -> Result<Self, Mistake> {
        Ok(Self(text.to_owned()))
    }
}

/// 1 to 255 bytes of text with no control character, and no space at either end.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Name(pub(crate) String);

impl Text for Name {
    const EXPECTED: &'static str = "a name in quotes";

    fn parse(text: &str) -> Result<Self, Mistake> {
        if text.is_empty() {
            return Err(Mistake::new("this name is empty", "give it some text"));
        }
        if text.trim() != text {
            return Err(Mistake::new(
                format!("{} starts or ends with white space", quoted(text)),
                format!("did you mean {}?", quoted(text.trim())),
            ));
        }
        plain_text(text).map(Self)
    }
}

impl Setting<Name> {
    pub(crate) fn text(&self) -> Option<&str> {
        self.value().map(|name| name.0.as_str())
    }
}

fn plain_text(text: &str) -> Result<String, Mistake> {
    if text.len() > MAX_NAME {
        return Err(Mistake::new(
            format!("this name is {} bytes long", text.len()),
            format!("the most is {MAX_NAME}"),
        ));
    }
    match text.chars().find(|&c| is_control(c)) {
        None => Ok(text.to_owned()),
        Some(c) => Err(Mistake::new(
            format!("{} holds a control character", quoted(text)),
            format!("remove the U+{:04X}", u32::from(c)),
        )),
    }
}

/// A DDS partition's name or pattern. The default partition's is empty.
#[derive(Debug, PartialEq)]
pub(crate) struct Partition(pub(crate) String);

impl Text for Partition {
    const EXPECTED: &'static str = "a partition's name in quotes";

    fn parse(text: &str) -> Result<Self, Mistake> {
        plain_text(text).map(Self)
    }
}

/// A name that Linux could give a network interface.
#[derive(Debug, PartialEq)]
pub(crate) struct InterfaceName(String);

impl Text for InterfaceName {
    const EXPECTED: &'static str = "an interface's name, such as \"eth1\"";

    fn parse(text: &str) -> Result<Self, Mistake> {
        let Name(name) = Name::parse(text)?;
        if name.len() > MAX_INTERFACE_NAME
            || name.contains(|c: char| c.is_whitespace() || matches!(c, '/' | ':'))
            || name.chars().all(|c| c.is_ascii_digit() || c == '.') && name.contains('.')
        {
            return Err(Mistake::new(
                format!("{} is not the name of an interface", quoted(text)),
                format!("give a name that `ip link` lists, of up to {MAX_INTERFACE_NAME} bytes"),
            ));
        }
        Ok(Self(name))
    }
}

impl Setting<InterfaceName> {
    pub(crate) fn text(&self) -> Option<&str> {
        self.value().map(|name| name.0.as_str())
    }
}

impl Text for Guid {
    const EXPECTED: &'static str = "a Guid in quotes";

    fn parse(text: &str) -> Result<Self, Mistake> {
        let bare = text.trim().trim_start_matches('{').trim_end_matches('}');
        bare.parse()
            .map_err(|error: taktgate_uadp::ParseGuidError| {
                Mistake::new(format!("{} is not a Guid", quoted(text)), error.to_string())
            })
    }
}

impl Text for NodeId {
    const EXPECTED: &'static str = "a NodeId in quotes, such as \"ns=2;i=5001\"";

    fn parse(text: &str) -> Result<Self, Mistake> {
        text.parse().map_err(|error: ParseNodeIdError| {
            let cause = format!("{} is not a NodeId", quoted(text));
            Mistake::new(cause, error.to_string())
        })
    }
}

/// A PublisherId as the user gave it.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) enum Id {
    /// A number whose width is left open.
    Bare(u64),
    Typed(PublisherId),
}

impl Id {
    pub(crate) fn string(text: &str) -> Result<Self, Mistake> {
        plain_text(text).map(|text| Self::Typed(PublisherId::String(text)))
    }

    /// Whether this is Part 14's null value.
    pub(crate) fn is_null(&self) -> bool {
        match self {
            Self::Bare(number) => *number == 0,
            Self::Typed(PublisherId::String(text)) => text.is_empty(),
            Self::Typed(id) => id.as_ref().as_u64() == Some(0),
        }
    }
}

/// What each path on the side that is written gets.
#[derive(Debug, PartialEq)]
pub(crate) struct Map(pub(crate) Vec<Located<(String, taktgate_plan::plan::Mapped)>>);
