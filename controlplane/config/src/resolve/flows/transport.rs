//! The protocol of a connection, with the settings that are its own.

use taktgate_control_plan::flows::Protocol;

use super::access::{self, Members};
use super::dtls;
use crate::error::{Mistake, Report};
use crate::model::{self, Entry, Model, Remote, Scheme, broker};

pub(super) fn resolve(
    model: &Model,
    (name, entry, remote): (&str, &Entry<model::Connection>, &Remote),
    report: &mut Report,
) -> Option<Protocol> {
    let given = &entry.broker.protocol;
    match (remote.scheme, given.get()) {
        (Scheme::Mqtt | Scheme::Mqtts | Scheme::Wss, None | Some(broker::Protocol::Mqtt)) => {
            let members = Members::of(model, name, remote)?;
            Some(Protocol::Mqtt(access::mqtt(&members, report)?.into()))
        }
        (Scheme::Amqp | Scheme::Amqps, None)
        | (Scheme::Amqp | Scheme::Amqps | Scheme::Wss, Some(broker::Protocol::Amqp)) => {
            let members = Members::of(model, name, remote)?;
            Some(Protocol::Amqp(access::amqp(&members, report)?.into()))
        }
        (Scheme::Dtls, None) => {
            let settings = report.ok(dtls::resolve(model, (name, entry, remote)))?;
            Some(Protocol::Dtls(settings.into()))
        }
        _ => {
            let mistake = Mistake::new("the address has another protocol", "remove this");
            report.add((mistake.at(given.origin())).and(entry.address.origin(), "the address"));
            None
        }
    }
}
