//! Service sets (gateway specification, 8.3).

use taktgate_control_plan::ServiceSet;

use super::References;
use crate::error::Report;
use crate::model::{Entry, bridge};

pub(super) fn resolve(
    entry: &Entry<bridge::ServiceSet>,
    references: &mut References<'_, '_>,
    report: &mut Report,
) -> Option<ServiceSet> {
    let connection = references.connection(entry, &entry.opcua_connection, report);
    let participant = references.participant(entry, &entry.dds, report);
    Some(ServiceSet {
        connection: connection?,
        participant: participant?,
        view: entry.view.get().unwrap_or(false),
        query: entry.query.get().unwrap_or(false),
        attribute: entry.attribute.get().unwrap_or(false),
        method: entry.method.get().unwrap_or(false),
    })
}
