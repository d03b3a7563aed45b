//! What is configured and has no effect, for people to read.

use std::fmt::{self, Display, Formatter};

use taktgate_control_plan::component::Component;

use crate::document::KEPT_METADATA;
use crate::document::tree::dotted;
use crate::error::Report;
use crate::model::component::Kept;
use crate::model::{Model, Setting};

/// A line for each component that does not run.
pub(crate) struct NotRunning<'a>(pub(crate) &'a [Component]);

impl Display for NotRunning<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut idle = (self.0.iter())
            .filter_map(|it| Some((it, it.idle.as_ref()?)))
            .peekable();
        if idle.peek().is_none() {
            return Ok(());
        }
        writeln!(f, "not running")?;
        for (component, idle) in idle {
            let title = dotted(&[component.kind.header(), &component.table]);
            match &idle.reason {
                Some(reason) => writeln!(f, "  {title}: it has no {reason}")?,
                None => writeln!(f, "  {title}: {:?}", idle.state)?,
            }
        }
        writeln!(f)
    }
}

pub(super) fn warn_of_kept(model: &Model, report: &mut Report) {
    let mut warn = |title: &str, kept: &Setting<Kept>| {
        let fields = kept.value().into_iter().flat_map(|kept| &kept.0);
        let fields = fields.filter(|(name, xml)| name != KEPT_METADATA && says_something(xml));
        let names = Vec::from_iter(fields.map(|(name, _)| name.as_str())).join(", ");
        if !names.is_empty() {
            report.warn(&format!(
                "{title} keeps its {names} as given: what its keys do not show of that has no effect"
            ));
        }
    };
    macro_rules! each {
        ($($tables:ident),+) => {
            $(model.$tables.values().for_each(|it| warn(&it.title, &it.component.kept));)+
        };
    }
    each!(
        connection,
        writer_group,
        writer,
        reader_group,
        reader,
        security_group,
        push_target
    );
    (model.pubsub.iter()).for_each(|it| warn(&it.title, &it.component.kept));
    (model.dataset.values()).for_each(|it| warn(&it.title, &it.kept));
    (model.subscribed_dataset.values()).for_each(|it| warn(&it.title, &it.kept));
}

/// Whether a field holds more than null values.
fn says_something(xml: &str) -> bool {
    let body = xml.split_once("</TypeId>").map_or(xml, |(_, body)| body);
    let mut texts = body.split('<').filter_map(|part| part.rsplit('>').next());
    texts.any(|text| !matches!(text, "" | "0" | "-1" | "false") && !text.ends_with("_0"))
}
