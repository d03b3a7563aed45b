//! From TOML values to those of the model.

use serde_json::{Value as Json, json};
use taktgate_control_plan::broker::SaslMechanism;
use taktgate_plan::plan::{
    Backend, DeltaAfterGap, LaunchTime, Mode, Policy, Quirks, Reliability, Representation, Wait,
};
use taktgate_rtps::{DestinationOrder, Durability, Liveliness, Ownership};
use taktgate_uadp::{
    DataSetFieldContentMask, DataSetMessageContentMask, FieldEncoding, NetworkMessageContentMask,
    PublisherId,
};
use taktgate_xtypes::Extensibility;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::error::{Mistake, quoted};
use crate::model::broker::{
    Compression, Encoding, Guarantee, JsonDataSetMask, JsonNetworkMask, Protocol,
};
use crate::model::keys::UserToken;
use crate::model::variables::OverrideHandling;
use crate::model::{
    Choice, DataSetOrdering, Id, IdMemberType, IdType, Labels, Layout, List, Located, Member, Name,
    Number, OptionSetBase, Text,
};
use crate::source::Origin;
use crate::suggest::{hint, listed};

/// A TOML value and its place.
#[derive(Clone, Copy)]
pub(crate) struct Value<'a> {
    pub(super) toml: &'a DeValue<'a>,
    pub(super) origin: Origin,
}

impl<'a> Value<'a> {
    /// `file` is any origin in the same file.
    pub(super) fn new(toml: &'a Spanned<DeValue<'a>>, file: Origin) -> Self {
        Self {
            toml: toml.get_ref(),
            origin: file.with(toml.span()),
        }
    }

    pub(super) fn read<T: FromToml>(self) -> Result<Located<T>, Mistake> {
        let origin = self.origin;
        let value = T::from_toml(self).map_err(|mistake| mistake.at(origin))?;
        Ok(Located { value, origin })
    }

    /// The items of a list. Any other value is a list of one.
    pub(super) fn items(self) -> Vec<Self> {
        match self.toml.as_array() {
            Some(items) => items.iter().map(|i| Self::new(i, self.origin)).collect(),
            None => vec![self],
        }
    }

    pub(super) fn mismatch(self, expected: &str) -> Mistake {
        let found = match self.toml {
            DeValue::String(_) => "a string",
            DeValue::Integer(_) => "an integer",
            DeValue::Float(_) => "a number with a fraction",
            DeValue::Boolean(_) => "true or false",
            DeValue::Datetime(_) => "a date or time",
            DeValue::Array(_) => "a list",
            DeValue::Table(_) => "a table",
        };
        let cause = format!("{found} is the wrong kind of value here");
        Mistake::new(cause, format!("expected {expected}")).at(self.origin)
    }

    /// Wider than TOML's own integers, so that every UInt64 can be written.
    pub(super) fn integer(self) -> Option<i128> {
        let integer = self.toml.as_integer()?;
        i128::from_str_radix(integer.as_str(), integer.radix()).ok()
    }

    /// The values of `keys` in `table`, which is this value and is `what` to the user.
    pub(super) fn parts<const N: usize>(
        self,
        table: &'a DeTable<'a>,
        keys: [&str; N],
        what: &str,
    ) -> Result<[Option<Self>; N], Mistake> {
        if let Some(key) = table.keys().find(|key| !keys.contains(&&**key.get_ref())) {
            let cause = format!("unknown key {} in {what}", quoted(key.get_ref()));
            let help = hint(key.get_ref(), "the keys are", keys.into_iter());
            return Err(Mistake::new(cause, help).at(self.origin.with(key.span())));
        }
        Ok(keys.map(|key| table.get(key).map(|part| Self::new(part, self.origin))))
    }

    fn choice<T: Choice>(self) -> Result<T, Mistake> {
        match self.toml.as_str() {
            Some(text) => T::choose(text).map_err(|mistake| mistake.at(self.origin)),
            None => Err(self.mismatch(&format!("one of {}", listed(T::names())))),
        }
    }
}

/// One value in TOML's syntax, if it is such a one.
pub(crate) fn parse_value<T: FromToml>(text: &str) -> Option<T> {
    T::from_toml(Value::new(&DeValue::parse(text).ok()?, Origin::default())).ok()
}

pub(crate) trait FromToml: Sized {
    fn from_toml(value: Value<'_>) -> Result<Self, Mistake>;

    /// The JSON Schema of the values. It may let through some that `from_toml` refuses.
    fn schema() -> Json {
        json!({})
    }
}

/// The schema of what [`Value::items`] takes.
pub(super) fn one_or_many(item: Json) -> Json {
    json!({ "anyOf": [{ "type": "array", "items": item }, item] })
}

fn choice_schema<T: Choice>() -> Json {
    json!({ "enum": Vec::from_iter(T::names()), "description": T::KIND })
}

impl<T: Text> FromToml for T {
    fn schema() -> Json {
        json!({ "type": "string", "description": T::EXPECTED })
    }

    fn from_toml(value: Value<'_>) -> Result<Self, Mistake> {
        let text = value.toml.as_str();
        T::parse(text.ok_or_else(|| value.mismatch(T::EXPECTED))?)
    }
}

impl FromToml for bool {
    fn schema() -> Json {
        json!({ "type": "boolean" })
    }

    fn from_toml(value: Value<'_>) -> Result<Self, Mistake> {
        let truth = value.toml.as_bool();
        truth.ok_or_else(|| value.mismatch("true or false, without quotes"))
    }
}

impl<T: TryFrom<i128>, const MIN: u64, const MAX: u64> FromToml for Number<T, MIN, MAX> {
    fn schema() -> Json {
        json!({ "type": "integer", "minimum": MIN, "maximum": MAX })
    }

    fn from_toml(value: Value<'_>) -> Result<Self, Mistake> {
        match value.integer() {
            Some(number) => Self::new(number),
            None => Err(value.mismatch(&format!("an integer from {MIN} to {MAX}, without quotes"))),
        }
    }
}

impl FromToml for i32 {
    fn schema() -> Json {
        json!({ "type": "integer", "minimum": Self::MIN, "maximum": Self::MAX })
    }

    fn from_toml(value: Value<'_>) -> Result<Self, Mistake> {
        let range = format!("an integer from {} to {}", Self::MIN, Self::MAX);
        let number = value.integer().ok_or_else(|| value.mismatch(&range))?;
        Self::try_from(number)
            .map_err(|_| Mistake::new(format!("{number} is out of range"), format!("give {range}")))
    }
}

impl<T: FromToml> FromToml for Labels<T> {
    fn schema() -> Json {
        json!({ "type": "object", "additionalProperties": T::schema() })
    }

    fn from_toml(value: Value<'_>) -> Result<Self, Mistake> {
        let table = value.toml.as_table();
        let table = table
            .ok_or_else(|| value.mismatch("names and numbers, as in `{ Off = 0, On = 1 }`"))?;
        let mut pairs: Vec<_> = table.iter().collect();
        pairs.sort_by_key(|(name, _)| name.span().start);
        let labels = pairs.into_iter().map(|(name, number)| {
            let origin = value.origin.with(name.span());
            let name = Name::parse(name.get_ref()).map_err(|mistake| mistake.at(origin))?;
            Ok((name, Value::new(number, origin).read()?))
        });
        labels.collect::<Result<_, _>>().map(Self)
    }
}

impl<T: FromToml, const MAX: usize> FromToml for List<T, MAX> {
    fn schema() -> Json {
        one_or_many(T::schema())
    }

    fn from_toml(value: Value<'_>) -> Result<Self, Mistake> {
        let items = value.items().into_iter().map(Value::read);
        Self::new(items.collect::<Result<_, _>>()?)
    }
}

macro_rules! by_name {
    (choices: $($choice:ty),*; masks: $($mask:ty),*) => {
        $(impl FromToml for $choice {
            fn schema() -> Json {
                choice_schema::<Self>()
            }

            fn from_toml(value: Value<'_>) -> Result<Self, Mistake> {
                value.choice()
            }
        })*
        $(impl FromToml for $mask {
            fn schema() -> Json {
                one_or_many(choice_schema::<Self>())
            }

            fn from_toml(value: Value<'_>) -> Result<Self, Mistake> {
                value.items().into_iter().map(Value::choice::<Self>).collect()
            }
        })*
    };
}

by_name! {
    choices: Option<LaunchTime>, Extensibility,
        Option<Backend>, Wait, Reliability, Representation, Layout, DataSetOrdering,
        FieldEncoding, IdMemberType, OptionSetBase, DeltaAfterGap, Policy, Durability,
        Liveliness, Ownership, DestinationOrder, Option<Mode>, Encoding, Protocol, Guarantee,
        Compression, SaslMechanism,
        UserToken, OverrideHandling;
    masks: NetworkMessageContentMask, DataSetMessageContentMask, DataSetFieldContentMask, Quirks,
        JsonNetworkMask, JsonDataSetMask
}

const ID_FORMS: &str = "a number, a string, or `{ type = \"UInt32\", value = 7 }`";

impl FromToml for Id {
    fn from_toml(value: Value<'_>) -> Result<Self, Mistake> {
        let table = match value.toml {
            DeValue::Integer(_) => return number::<_, { u64::MAX }>(value).map(Self::Bare),
            DeValue::String(text) => return Self::string(text),
            DeValue::Table(table) => table,
            _ => return Err(value.mismatch(ID_FORMS)),
        };
        match value.parts(table, ["type", "value"], "a PublisherId")? {
            [Some(ty), Some(id)] => typed_id(ty.choice()?, id).map_err(|m| m.at(id.origin)),
            _ => Err(Mistake::new(
                "a typed PublisherId needs both `type` and `value`",
                format!("write {ID_FORMS}"),
            )),
        }
    }
}

fn typed_id(ty: IdType, id: Value<'_>) -> Result<Id, Mistake> {
    Ok(Id::Typed(match ty {
        IdType::Byte => PublisherId::Byte(number::<_, 0xff>(id)?),
        IdType::UInt16 => PublisherId::UInt16(number::<_, 0xffff>(id)?),
        IdType::UInt32 => PublisherId::UInt32(number::<_, 0xffff_ffff>(id)?),
        IdType::UInt64 => PublisherId::UInt64(number::<_, { u64::MAX }>(id)?),
        IdType::String => {
            let text = id.toml.as_str();
            return Id::string(text.ok_or_else(|| id.mismatch("text in quotes"))?);
        }
    }))
}

fn number<T: TryFrom<i128>, const MAX: u64>(value: Value<'_>) -> Result<T, Mistake> {
    Number::<T, 0, MAX>::from_toml(value).map(|number| number.0)
}

impl FromToml for Member {
    fn from_toml(value: Value<'_>) -> Result<Self, Mistake> {
        const FORMS: &str = "the member's name, or `{ name = \"device\", key = true }`";
        let [name, key, id_type] = match value.toml {
            DeValue::String(_) => [Some(value), None, None],
            DeValue::Table(table) => value.parts(table, ["name", "key", "type"], "a member")?,
            _ => return Err(value.mismatch(FORMS)),
        };
        let unnamed = || Mistake::new("this member has no `name`", format!("write {FORMS}"));
        Ok(Self {
            name: name.ok_or_else(unnamed)?.read()?.value,
            key: key
                .map(Value::read)
                .transpose()?
                .is_some_and(|key| key.value),
            id_type: id_type.map(Value::read).transpose()?,
        })
    }
}
