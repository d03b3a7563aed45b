//! DDS topics as sources and sinks, through the pipelines' own transcoders.

mod sink;
mod source;

use std::sync::Arc;

use taktgate_dds::{Participant, Topic};
use taktgate_engine::plan::DdsEndpoint;
use taktgate_engine::status::Endpoint;
use taktgate_uadp::DataSet;

pub(crate) use self::sink::DdsSink;
pub(crate) use self::source::DdsSource;

/// A participant, or why it could not join.
pub(crate) type Joined = Result<Participant, String>;

fn topic(endpoint: &DdsEndpoint, dataset: &DataSet) -> Result<Topic, String> {
    let ty = endpoint.dds_type(dataset).map_err(|it| it.to_string())?;
    Ok(Topic {
        name: endpoint.topic.clone(),
        type_name: (endpoint.type_name.clone()).unwrap_or_else(|| ty.name.clone()),
        ty: Arc::new(ty),
    })
}

/// The status of an endpoint that does not exist yet.
fn absent(participant: &str, endpoint: &DdsEndpoint) -> Endpoint {
    Endpoint {
        participant: participant.to_owned(),
        topic: endpoint.topic.clone(),
        ..Endpoint::default()
    }
}
