//! Reading bytes as a vector's subscriber would.

use serde_json::{Value as Json, json};
use taktgate_uadp::plain::{Context, Layout, Message};
use taktgate_uadp::{Error, Quirks};

use crate::corpus::Vector;

impl Vector {
    pub(crate) fn named(name: &str) -> Self {
        Self::all().into_iter().find(|v| v.name == name).unwrap()
    }

    /// Reads `bytes` by this vector's layouts and keys.
    pub(crate) fn decode(&self, bytes: &[u8], quirks: Quirks) -> Result<Message, Error> {
        Message::decode_with(
            bytes,
            Context {
                quirks,
                ..self.context(&self.layouts())
            },
        )
    }

    pub(crate) fn encode(&self, message: &Message) -> Result<Vec<u8>, Error> {
        message.encode_with(self.context(&self.layouts()))
    }

    /// What `bytes` hold, to be compared with [`Self::expected`].
    pub(crate) fn read(&self, bytes: &[u8], quirks: Quirks) -> Result<Json, Error> {
        let message = self.decode(bytes, quirks)?;
        Ok(normalised(taktgate_uadp::json::message(&message)))
    }

    pub(crate) fn expected(&self) -> Json {
        normalised(self.json["expect"].clone())
    }

    fn context<'a>(&'a self, layouts: &'a [Layout<'a>]) -> Context<'a> {
        Context {
            keys: &self.keys,
            ..layouts.into()
        }
    }
}

/// Bytes from hex, in which spaces are ignored.
pub(crate) fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

/// Makes every number a double, since the file writes some whole doubles with no fraction.
fn normalised(json: Json) -> Json {
    match json {
        Json::Number(number) => json!(number.as_f64()),
        Json::Array(items) => items.into_iter().map(normalised).collect(),
        Json::Object(members) => members
            .into_iter()
            .map(|(name, v)| (name, normalised(v)))
            .collect(),
        other => other,
    }
}
