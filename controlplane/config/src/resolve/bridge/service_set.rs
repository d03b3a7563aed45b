//! Service sets (gateway specification, 8.3).

use std::time::Duration;

use taktgate_control_plan::ServiceSet;

use super::References;
use crate::error::{Mistake, Report, quoted};
use crate::model::{Entry, bridge};
use crate::resolve::rustdds;

const SERVICE_NAME: &str = "Service";
const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_CONCURRENT_REQUESTS: usize = 16;
const MAX_QUEUED_REQUESTS: usize = 256;
/// It leaves room in a topic's name for the interface's.
const MAX_SERVICE_NAME: usize = 128;

pub(super) fn resolve(
    entry: &Entry<bridge::ServiceSet>,
    references: &mut References<'_, '_>,
    report: &mut Report,
) -> Option<ServiceSet> {
    let connection = references.connection(entry, &entry.opcua_connection, report);
    let participant = references.participant(entry, &entry.dds, report)?;
    rustdds::check_serving(references.scope.model.dds.get(&participant)?, report);
    let service_name = entry.service_name.text().unwrap_or(SERVICE_NAME);
    // DDS-RPC, 7.4.1.
    let is_plain = |c: char| c.is_ascii_alphanumeric() || c == '_';
    if service_name.len() > MAX_SERVICE_NAME || !service_name.chars().all(is_plain) {
        let cause = format!("{} cannot be part of a topic's name", quoted(service_name));
        let help = format!("use up to {MAX_SERVICE_NAME} ASCII letters, digits and underscores");
        report.add(Mistake::new(cause, help).at(entry.service_name.origin()));
    }
    let [view, query, attribute, method] =
        [&entry.view, &entry.query, &entry.attribute, &entry.method]
            .map(|it| it.get() == Some(true));
    if !(view || query || attribute || method) {
        report.warn(&format!(
            "{} serves nothing: enable `view`, `query`, `attribute` or `method`",
            entry.title
        ));
    }
    let (concurrent, queued) = (&entry.max_concurrent_requests, &entry.max_queued_requests);
    Some(ServiceSet {
        connection: connection?,
        participant,
        view,
        query,
        attribute,
        method,
        service_name: service_name.to_owned(),
        timeout: entry.timeout.duration().unwrap_or(TIMEOUT),
        max_concurrent_requests: concurrent.number().unwrap_or(MAX_CONCURRENT_REQUESTS),
        max_queued_requests: queued.number().unwrap_or(MAX_QUEUED_REQUESTS),
    })
}
