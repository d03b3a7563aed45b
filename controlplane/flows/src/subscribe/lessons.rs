//! The metadata that publishers have announced. A broker gives a retained message once, so it is
//! kept for the readers of later reloads too.

use std::collections::BTreeMap;
use std::sync::Arc;

use taktgate_pubsub::{quirks, to_dataset, ua};
use taktgate_uadp::{DataSet, PublisherId, Quirks};

use crate::herald::id_text;

/// The most lessons of one connection, and the most bytes of the messages that gave them. One more
/// displaces the oldest.
const MAX_LESSONS: usize = 4096;
const MAX_BYTES: usize = 16 << 20;

/// A DataSetWriter, and the security group whose key has vouched for what it said.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Teacher {
    pub(super) vouched: Option<String>,
    /// As text: a publisher's announcements and its data may have the id in different widths.
    pub(super) publisher: String,
    pub(super) writer: u16,
}

pub(super) struct Lesson {
    pub(super) publisher_id: PublisherId,
    /// Where it was heard.
    pub(super) queue: String,
    pub(super) writer_name: Option<String>,
    /// Or why it cannot be used.
    pub(super) dataset: Result<Arc<DataSet>, String>,
    pub(super) quirks: Quirks,
    bytes: usize,
    serial: u64,
}

#[derive(Default)]
pub(super) struct Lessons {
    all: BTreeMap<Teacher, Lesson>,
    bytes: usize,
    serial: u64,
}

/// One metadata message.
pub(super) struct Heard<'a> {
    pub(super) vouched: Option<&'a str>,
    pub(super) publisher_id: PublisherId,
    pub(super) writer: (u16, Option<String>),
    pub(super) meta_data: &'a ua::DataSetMetaDataType,
    pub(super) queue: &'a str,
    /// The length of the message.
    pub(super) bytes: usize,
}

impl Lessons {
    /// False if it tells nothing new.
    pub(super) fn add(&mut self, heard: Heard<'_>) -> bool {
        let teacher = Teacher {
            vouched: heard.vouched.map(str::to_owned),
            publisher: id_text(&heard.publisher_id),
            writer: heard.writer.0,
        };
        let dataset = to_dataset(heard.meta_data).map_err(|it| it.to_string());
        if let Some(Ok(known)) = self.all.get(&teacher).map(|it| &it.dataset)
            && let Ok(new) = &dataset
        {
            // Signed metadata may be replayed, so its version must not fall.
            let version = |it: &DataSet| (it.major_version, it.minor_version);
            if **known == *new || teacher.vouched.is_some() && version(new) < version(known) {
                return false;
            }
        }
        self.serial += 1;
        self.bytes += heard.bytes;
        let lesson = Lesson {
            publisher_id: heard.publisher_id,
            queue: heard.queue.to_owned(),
            writer_name: heard.writer.1,
            dataset: dataset.map(Arc::new),
            quirks: quirks(heard.meta_data),
            bytes: heard.bytes,
            serial: self.serial,
        };
        self.bytes -= self.all.insert(teacher, lesson).map_or(0, |it| it.bytes);
        while self.all.len() > MAX_LESSONS || self.bytes > MAX_BYTES {
            let oldest = self
                .all
                .iter()
                .min_by_key(|it| it.1.serial)
                .map(|it| it.0.clone());
            self.bytes -= (oldest.and_then(|it| self.all.remove(&it))).map_or(0, |it| it.bytes);
        }
        true
    }

    pub(super) fn get(&self, teacher: &Teacher) -> Option<(&Teacher, &Lesson)> {
        self.all.get_key_value(teacher)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&Teacher, &Lesson)> {
        self.all.iter()
    }
}
