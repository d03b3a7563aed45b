//! What can go wrong.

/// Why a participant or endpoint cannot be made, or a sample cannot be written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The host or the security plug-ins refuse the participant.
    #[error("{0}")]
    Join(String),
    /// The endpoint's names, QoS or permissions are refused.
    #[error("topic {topic:?}: {cause}")]
    Endpoint {
        /// The topic's name.
        topic: String,
        /// What stands in the way.
        cause: String,
    },
    /// The value does not suit the topic's type.
    #[error("the sample does not suit its type: {0}")]
    Sample(String),
    /// The serialized sample is too long.
    #[error("the sample has {len} bytes, and the limit is {limit}")]
    Oversized {
        /// Its length.
        len: usize,
        /// The greatest length.
        limit: usize,
    },
    /// The writer holds as many unsent or unacknowledged samples as it may.
    #[error("the writer's history is full")]
    Full,
    /// The sample's instance would be one too many.
    #[error("there are `max_instances` instances already")]
    TooManyInstances,
    /// The participant's stack has no way to do this.
    #[error("rustdds cannot {0}")]
    Unsupported(&'static str),
}

impl Error {
    pub(crate) fn join(settings: &taktgate_plan::plan::Participant, cause: impl ToString) -> Self {
        let (name, domain, cause) = (&settings.name, settings.domain, cause.to_string());
        Self::Join(format!("dds {name:?} cannot join domain {domain}: {cause}"))
    }

    pub(crate) fn endpoint(topic: &crate::Topic, cause: impl ToString) -> Self {
        Self::Endpoint {
            topic: topic.name.clone(),
            cause: cause.to_string(),
        }
    }

    /// The name under which status counts a sample that was not written.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::Join(_) | Self::Endpoint { .. } => "no_writer",
            Self::Sample(_) => "type_mismatch",
            Self::Oversized { .. } => "oversized",
            Self::Full => "history_full",
            Self::TooManyInstances => "too_many_instances",
            Self::Unsupported(_) => "unsupported",
        }
    }
}

impl From<taktgate_xtypes::Error> for Error {
    fn from(error: taktgate_xtypes::Error) -> Self {
        Self::Sample(error.to_string())
    }
}
