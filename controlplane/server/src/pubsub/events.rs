//! The status events of 9.1.13.

use opcua::core_namespace::events::{
    PubSubCommunicationFailureEventType, PubSubStatusEventType,
    PubSubTransportLimitsExceedEventType, SystemEventType,
};
use opcua::crypto::random;
use opcua::nodes::{BaseEventType, Event};
use opcua::types::{NodeId, ObjectTypeId as Type, PubSubState, StatusCode};
use taktgate_plan::status::Oversize;

use super::id;
use super::index::Index;

const ROUTINE: u16 = 100;
const FAULT: u16 = 700;

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Occasion {
    Change,
    Oversize(Oversize),
    /// With the counts of the reasons.
    Failure(StatusCode, String),
}

pub(super) type Notice = Box<dyn Event + Send + Sync>;

/// The event of the component at `at`. PublishSubscribe itself has none.
pub(super) fn notice(
    index: &Index,
    at: usize,
    (state, occasion): (PubSubState, Occasion),
    why: Option<&str>,
) -> Option<Notice> {
    let component = &index.components[at];
    let lineage = std::iter::successors(Some(component), |it| Some(&index.components[it.parent?]));
    let lineage: Vec<_> = lineage.map(|it| id::node(&it.path)).collect();
    let mut owners = lineage.iter().rev().skip(1).cloned();
    let (connection_id, group_id) = (owners.next()?, owners.next().unwrap_or_else(NodeId::null));
    let name = &index.entries.get(&component.path)?.name.name;
    let is_fault = state == PubSubState::Error || occasion != Occasion::Change;
    let status = |ty: Type, message: String| {
        let message = match why.filter(|_| is_fault) {
            Some(why) => format!("{message}: {why}"),
            None => message,
        };
        let base = BaseEventType {
            source_node: id::node(&component.path),
            source_name: name.clone(),
            severity: if is_fault { FAULT } else { ROUTINE },
            ..BaseEventType::new_now(ty, random::byte_string(16), message)
        };
        PubSubStatusEventType {
            base: SystemEventType { base },
            connection_id,
            group_id,
            state,
        }
    };
    Some(match occasion {
        Occasion::Change => Box::new(status(
            Type::PubSubStatusEventType,
            format!("The state is {state:?}"),
        )),
        Occasion::Oversize(Oversize { bytes, limit }) => {
            let message = format!("A NetworkMessage of {bytes} bytes is larger than {limit}");
            Box::new(PubSubTransportLimitsExceedEventType {
                base: status(Type::PubSubTransportLimitsExceedEventType, message),
                actual: bytes,
                maximum: limit,
            })
        }
        Occasion::Failure(error, counts) => {
            let message = format!("NetworkMessages were not sent ({counts})");
            Box::new(PubSubCommunicationFailureEventType {
                base: status(Type::PubSubCommunicationFailureEventType, message),
                error,
            })
        }
    })
}
