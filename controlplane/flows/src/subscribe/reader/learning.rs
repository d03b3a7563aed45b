//! Which metadata a reader goes by, and whether a message is of that version.

use std::sync::Arc;

use taktgate_engine::plan::PublisherFilter;
use taktgate_ports::Link;

use super::{Label, Reader, agree};
use crate::Reason;
use crate::herald::id_text;
use crate::subscribe::lessons::{Lesson, Lessons, Teacher};

impl Reader {
    fn may_learn(&self, (teacher, lesson): (&Teacher, &Lesson), link: &Link) -> bool {
        let publisher = match &self.publisher_id {
            PublisherFilter::Any => true,
            PublisherFilter::Number(number) => {
                lesson.publisher_id.as_ref().as_u64() == Some(*number)
            }
            PublisherFilter::Exact(id) => id_text(id) == teacher.publisher,
        };
        let mut queues = self.metadata_queue.iter().chain([&self.queue]);
        publisher
            && teacher.vouched.as_deref() == self.security_group()
            && agree(Some(teacher.writer), self.settings.dataset_writer_id)
            && queues.any(|it| link.matches(it, &lesson.queue))
    }

    /// Follows the metadata of the writer that it is bound to, or binds to the first that suits.
    pub(in crate::subscribe) fn study(&mut self, lessons: &Lessons, link: &Link) {
        if self.settings.dataset.is_none() {
            let known = self
                .bond
                .as_ref()
                .and_then(|(teacher, _)| lessons.get(teacher));
            let first = || lessons.iter().find(|&it| self.may_learn(it, link));
            let firm = self.bond.as_ref().is_some_and(|it| it.1);
            if let Some(lesson) = known.or_else(|| first().filter(|_| !firm)) {
                self.learn(lesson);
            }
        }
    }

    fn learn(&mut self, (teacher, lesson): (&Teacher, &Lesson)) {
        if self.bond.as_ref().is_none_or(|it| it.0 != *teacher) {
            self.bond = Some((teacher.clone(), false));
        }
        self.counts.metadata_error = lesson.dataset.as_ref().err().cloned();
        match (&lesson.dataset, &self.schema) {
            (Ok(new), Some(known)) if Arc::ptr_eq(new, &known.dataset) => {}
            (Ok(new), _) => self.adopt(Arc::clone(new), lesson.quirks),
            (Err(_), _) => self.schema = None,
        }
    }

    /// Sees to it that its dataset is that of the message's writer. Once it has taken a sample,
    /// other writers must have the same fields, so that its DDS type does not change to and fro.
    fn choose(
        &mut self,
        label: &Label<'_>,
        lessons: &Lessons,
        link: &Link,
    ) -> Result<Option<(u32, u32)>, Reason> {
        let publisher = label.network.publisher_id.map(|it| id_text(&it.into()));
        let is_meant = |(teacher, lesson): (&Teacher, &Lesson)| {
            agree(publisher.as_ref(), Some(&teacher.publisher))
                && agree(label.writer_id, Some(teacher.writer))
                && agree(label.writer_name, lesson.writer_name.as_deref())
        };
        let bound = self.bond.as_ref().and_then(|it| lessons.get(&it.0));
        let named = || {
            let teacher = Teacher {
                vouched: self.security_group().map(str::to_owned),
                publisher: publisher.clone()?,
                writer: label.writer_id?,
            };
            Some(lessons.get(&teacher).filter(|&it| self.may_learn(it, link)))
        };
        let any = || {
            lessons
                .iter()
                .find(|&it| is_meant(it) && self.may_learn(it, link))
        };
        let found = bound
            .filter(|&it| is_meant(it))
            .or_else(|| named().unwrap_or_else(any));
        let (teacher, lesson) = found.ok_or("no_metadata")?;
        if self.bond.as_ref().is_none_or(|it| !it.1 || bound.is_none()) {
            self.learn((teacher, lesson));
        }
        let theirs = lesson.dataset.as_ref().map_err(|_| "no_metadata")?;
        let own = &self.schema.as_ref().ok_or("no_metadata")?.dataset;
        match Arc::ptr_eq(own, theirs) || own.fields == theirs.fields {
            true => Ok(Some((theirs.major_version, theirs.minor_version))),
            false => Err("type_mismatch"),
        }
    }

    pub(super) fn check_versions(
        &mut self,
        label: &Label<'_>,
        lessons: &Lessons,
        link: &Link,
    ) -> Result<(), Reason> {
        let learnt = match self.settings.dataset {
            None => self.choose(label, lessons, link)?,
            Some(_) => None,
        };
        let own = self.schema.as_ref().map(|it| it.dataset.major_version);
        let given = |version: Option<u32>| version.filter(|&it| it != 0);
        let group = label.network.group.unwrap_or_default();
        let agrees = agree(group.group_version, self.settings.group_version)
            && agree(label.major_version, given(learnt.map(|it| it.0).or(own)))
            && agree(label.minor_version, given(learnt.map(|it| it.1)));
        agrees.then_some(()).ok_or("version_mismatch")
    }
}
