//! One request, as a person gives it on the command line.

use std::fmt::{self, Display};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json, json};
use taktgate_control_plan::actions::{Signature, Target};
use taktgate_json::{Codec, DataSetHeader, Masks, Message};
use taktgate_uadp::plain::Variant;
use taktgate_uadp::{BuiltinType, Field};

use crate::arguments::{Arguments, Outcome};
use crate::{Requestor, Responder};

/// What is asked.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Call {
    /// The name or the id of the target. An Action that has only one needs neither.
    pub target: Option<String>,
    /// Each field's name, and its value as text or as JSON.
    pub arguments: Vec<(String, String)>,
    /// In place of the configured one.
    pub timeout: Option<Duration>,
}

impl Call {
    /// No time-out is longer, given or configured.
    pub const MAX_TIMEOUT: Duration = Duration::from_secs(3600);
}

/// What came of it. Its text may come from the network.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct CallResult {
    /// The name of the StatusCode.
    pub status: String,
    /// Its number.
    pub code: u32,
    /// Each field of the response, in order and in OPC UA's verbose JSON. A Bad result has none.
    pub values: Vec<(String, Json)>,
}

impl CallResult {
    /// Whether it is neither Good nor Uncertain.
    pub fn is_bad(&self) -> bool {
        Outcome::from(opcua::types::StatusCode::from(self.code)).is_bad()
    }

    /// With the values as an object.
    pub fn to_json(&self) -> Json {
        let values: Map<_, _> = self.values.iter().cloned().collect();
        json!({ "status": self.status, "code": self.code, "values": values })
    }
}

/// The status, and a line for each value.
impl Display for CallResult {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{} (0x{:08X})", self.status, self.code)?;
        for (name, value) in &self.values {
            // JSON leaves DEL and the controls above it as they are.
            let value = value.to_string().replace(char::is_control, "\u{fffd}");
            writeln!(f, "  {} = {value}", name.escape_debug())?;
        }
        Ok(())
    }
}

/// What a [`Call`] goes to.
pub enum Callee {
    /// It hands the request straight to its target.
    Responder(Responder),
    /// It sends the request.
    Requestor(Requestor),
}

impl Callee {
    /// An error says why no request was made, and what would do.
    pub async fn call(&self, call: &Call) -> Result<CallResult, String> {
        let (contract, usual) = match self {
            Self::Responder(it) => (Some(it.shared.contract.clone()), it.shared.plan.timeout),
            Self::Requestor(it) => (it.shared.contract.borrow().clone(), it.shared.plan.timeout),
        };
        let contract = contract.ok_or("it has not had its responder's ActionMetaData yet")?;
        let target = target(&contract.signature, call.target.as_deref())?;
        let values = arguments(contract.codec(true), &call.arguments)?;
        let timeout = call.timeout.unwrap_or(usual).min(Call::MAX_TIMEOUT);
        let outcome = match self {
            Self::Responder(it) => it.call(target, values, timeout).await,
            Self::Requestor(it) => {
                it.shared
                    .call(&contract, (target, Ok(values)), timeout)
                    .await
            }
        };
        Ok(CallResult {
            status: outcome.name().into(),
            code: outcome.status.bits(),
            values: results(contract.codec(false), &outcome.values),
        })
    }
}

fn target(signature: &Signature, given: Option<&str>) -> Result<u16, String> {
    let all = &signature.targets;
    let found = match (given, &all[..]) {
        (None, [only]) => Some(only),
        (None, _) => None,
        (Some(text), _) => (all.iter().find(|it| it.name == text))
            .or_else(|| all.iter().find(|it| text.parse() == Ok(it.id))),
    };
    found.map(|it| it.id).ok_or_else(|| {
        let show = |it: &Target| format!("{:?} ({})", it.name, it.id);
        let names: Vec<_> = all.iter().map(show).collect();
        format!(
            "give one of its targets with --target: {}",
            names.join(", ")
        )
    })
}

fn arguments(codec: &Codec, given: &[(String, String)]) -> Result<Arguments, String> {
    let dataset = codec.dataset();
    let usage = || {
        let show = |it: &Field| format!("{:?} ({})", it.name, it.data_type.name().escape_debug());
        match dataset
            .fields
            .iter()
            .map(show)
            .collect::<Vec<_>>()
            .join(", ")
        {
            all if all.is_empty() => "its request has no fields".to_owned(),
            all => format!("its request has {all}"),
        }
    };
    let is_known = |name: &String| dataset.fields.iter().any(|it| it.name == *name);
    if let Some((name, _)) = given.iter().find(|(name, _)| !is_known(name)) {
        return Err(format!("there is no field {name:?}; {}", usage()));
    }
    let value = |field: &Field| {
        let mut texts = given.iter().filter(|(name, _)| *name == field.name);
        match (texts.next(), texts.next()) {
            (Some((name, text)), None) => {
                parse(codec, field, text).map_err(|why| format!("the value of {name:?}: {why}"))
            }
            _ => Err(format!(
                "give {:?} once, as NAME=VALUE; {}",
                field.name,
                usage()
            )),
        }
    };
    let values = dataset
        .fields
        .iter()
        .map(value)
        .collect::<Result<Vec<_>, _>>()?;
    Arguments::new(&values, dataset).map_err(|code| format!("{code}; {}", usage()))
}

/// Text needs no quotes, and neither does what JSON writes as text.
fn parse(codec: &Codec, field: &Field, text: &str) -> Result<Variant, String> {
    let is_text = field.data_type == BuiltinType::String && field.array_dimensions.is_empty();
    let is_json = !is_text && serde_json::from_str::<Json>(text).is_ok();
    let value = if is_json {
        text.to_owned()
    } else {
        Json::from(text).to_string()
    };
    let payload = format!("{{{}:{value}}}", Json::from(field.name.as_str()));
    let parsed = Message::parse(payload.as_bytes(), Some(Masks::MINIMAL.network));
    let Message::Data(_, messages) = parsed.map_err(|error| error.to_string())? else {
        return Ok(Variant::Null);
    };
    let fields = messages
        .first()
        .map(|it| codec.read(&it.payload))
        .transpose();
    let field = fields
        .map_err(|error| error.to_string())?
        .and_then(|mut it| it.pop());
    Ok(field.and_then(|(_, it)| it.value).unwrap_or_default())
}

fn results(codec: &Codec, values: &Arguments) -> Vec<(String, Json)> {
    let (dataset, mut text) = (codec.dataset(), Vec::new());
    let values = values.values(dataset).into_iter().map(Into::into);
    let fields: Vec<_> = (0..=u16::MAX).zip(values).collect();
    codec.write(
        &mut text,
        Masks::MINIMAL,
        &DataSetHeader::default(),
        &fields,
    );
    let object: Json = serde_json::from_slice(&text).unwrap_or_default();
    let named = dataset.fields.iter().take(fields.len());
    named
        .map(|it| (it.name.clone(), object[&it.name].clone()))
        .collect()
}
