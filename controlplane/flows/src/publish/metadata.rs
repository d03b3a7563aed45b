//! Keeps a writer's DataSetMetaData with its subscribers (Part 14, 6.4.2.5.5 and 6.4.2.5.6).

use std::sync::Arc;
use std::time::Duration;

use taktgate_control_plan::flows as plan;
use taktgate_ports::{Attachment, Destination, Link, Message};
use taktgate_pubsub::{Announcement, ua};
use taktgate_uadp::DataSet;
use tokio::time::Instant;

use super::uadp::{SECURITY_LEN, Uadp};
use crate::herald::Voice;

/// How soon metadata that could not be signed is tried again.
const RETRY: Duration = Duration::from_millis(250);

pub(super) struct Announcer {
    voice: Arc<Voice>,
    to: Arc<Destination>,
    group: String,
    /// What has been announced, under which SecurityTokenId and within which size.
    said: Option<(Arc<DataSet>, Option<u32>, usize)>,
    standing: Vec<Attachment>,
    /// When it is said again even if nothing has changed.
    pub(super) due: Option<Instant>,
}

impl Announcer {
    /// `group` is the WriterGroup's Name.
    pub(super) fn new(voice: &Arc<Voice>, to: Destination, group: &str) -> Self {
        Self {
            voice: Arc::clone(voice),
            to: Arc::new(to),
            group: group.to_owned(),
            said: None,
            standing: Vec::new(),
            due: None,
        }
    }

    /// Announces `dataset` if it is new or due. Subscribers drop old keys, so a new key counts too.
    pub(super) fn follow(
        &mut self,
        (writer, dataset): (&plan::Writer, &Arc<DataSet>),
        mut uadp: Option<&mut Uadp>,
        (link, limit): (&Link, usize),
    ) {
        let token =
            |uadp: &Option<&mut Uadp>| uadp.as_ref()?.token.as_ref()?.as_ref().ok().copied();
        let is_due = self.due.is_some_and(|due| Instant::now() >= due);
        let is_known = |(said, under, within): &(Arc<DataSet>, Option<u32>, usize)| {
            *under == token(&uadp)
                && (*within == limit || uadp.is_none())
                && (Arc::ptr_eq(said, dataset) || said == dataset)
        };
        if dataset.fields.is_empty() {
            // A time that stayed in the past would wake its group without end.
            (self.said, self.due) = (None, None);
            return;
        } else if !is_due && self.said.as_ref().is_some_and(is_known) {
            return;
        }
        let announcement = Announcement::MetaData {
            dataset_writer_id: writer.dataset_writer_id,
            meta_data: Box::new(
                self.voice
                    .describe(self.to.writer.as_deref().unwrap_or_default(), dataset),
            ),
            status: ua::StatusCode::Good,
        };
        let security = uadp
            .as_ref()
            .filter(|it| it.is_secured())
            .map_or(0, |_| SECURITY_LEN);
        let names = Some((&*self.group, &*writer.name));
        let bodies = self
            .voice
            .say(announcement, names, limit.saturating_sub(security));
        let signed = bodies.into_iter().map(|body| match &mut uadp {
            Some(uadp) => uadp.sign(body),
            None => Ok(body),
        });
        let pause = match signed.collect::<Result<Vec<_>, _>>() {
            Ok(bodies) => {
                let messages = bodies
                    .into_iter()
                    .map(|it| Message::new(Arc::clone(&self.to), it));
                self.standing = messages.map(|it| link.retain(it)).collect();
                writer.metadata_update_time
            }
            Err(_) => Some(RETRY),
        };
        self.said = Some((Arc::clone(dataset), token(&uadp), limit));
        self.due = pause.map(|it| Instant::now() + it);
    }
}
