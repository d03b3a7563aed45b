//! Action requests and responses, read by the ActionMetaData that was heard before them.

use taktgate_pubsub::{Announcement, Body};
use taktgate_uadp::plain::{Action, ActionMessage, DataSetMessage, Message};
use taktgate_uadp::{ErrorKind, Quirks};

use super::catalog::Catalog;
use super::{Content, Part, values};
use crate::Unreadable;
use crate::text::{facts, named};

#[derive(Default)]
pub(super) struct Actions {
    requests: Catalog,
    responses: Catalog,
}

impl Actions {
    pub(super) fn learn(&mut self, message: &taktgate_pubsub::Message, quirks: Quirks) {
        let Body::Announcement {
            announcement:
                Announcement::ActionMetaData {
                    dataset_writer_id,
                    request,
                    response,
                    ..
                },
            ..
        } = &message.body
        else {
            return;
        };
        let both = [
            (&mut self.requests, request),
            (&mut self.responses, response),
        ];
        for (catalog, meta_data) in both {
            if let Ok(dataset) = taktgate_pubsub::to_dataset(meta_data) {
                // With no room for it, fields are shown by number.
                let _ = catalog.learn(&message.publisher_id, *dataset_writer_id, dataset, quirks);
            }
        }
    }

    /// An error is placed at `start`, where the ActionHeader begins.
    pub(super) fn read(
        &self,
        message: &Message,
        quirks: Quirks,
        start: usize,
    ) -> Result<Content, Unreadable> {
        let mut parts = Vec::new();
        let mut ids = message.writer_ids.iter().flatten().copied();
        if let Some(action) = &message.action {
            for each in &action.messages {
                let part = self.part(message, action.request, (ids.next(), each), quirks);
                let why = |kind| format!("in the fields of request {}: {kind}", each.request_id);
                parts.push(part.map_err(|kind| Unreadable::new(why(kind), start))?);
            }
        }
        Ok(Content::Data(parts))
    }

    fn part(
        &self,
        message: &Message,
        request: bool,
        (writer_id, action): (Option<u16>, &ActionMessage),
        quirks: Quirks,
    ) -> Result<Part, ErrorKind> {
        let catalog = if request {
            &self.requests
        } else {
            &self.responses
        };
        let announced = writer_id.and_then(|id| catalog.announced(&message.publisher_id, id));
        let known = announced.filter(|it| it.is_current(action.header.major_version));
        let (values, raw) = match action.values(known.map(|it| &it.dataset.fields[..]), quirks) {
            Ok(values) => (values, None),
            Err(error) if error.kind == ErrorKind::UnknownDataSet => {
                (Vec::new(), Some(action.body.clone()))
            }
            Err(error) => return Err(error.kind),
        };
        Ok(Part {
            writer_id,
            offset: 0,
            after_padding: false,
            message: DataSetMessage {
                header: action.header,
                fields: (0..=u16::MAX)
                    .zip(values.into_iter().map(Into::into))
                    .collect(),
            },
            known: known.cloned(),
            raw,
            outdated: announced.is_some() && known.is_none(),
            action: Some(action.clone()),
        })
    }
}

/// The ActionHeader as a line.
pub(super) fn describe(action: &Action) -> String {
    let kind = if action.request {
        "request"
    } else {
        "response"
    };
    let requestor = action.requestor_id.as_ref();
    let address = action.response_address.as_ref();
    facts([
        Some(format!("Action {kind}")),
        named("requestor", requestor.map(|id| values::variant(id, None))),
        named(
            "correlation",
            action.correlation_data.as_ref().map(hex::encode),
        ),
        named("respond to", address.map(|it| format!("{it:?}"))),
        action.timeout_hint.map(|ms| format!("timeout {ms} ms")),
    ])
}
