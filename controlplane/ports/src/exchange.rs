//! Sources and links, by their names in the configuration.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use crate::{Link, Origin, Source, lock};

/// One for the control plane. Clones are the same exchange.
#[derive(Clone, Default)]
pub struct Exchange(Arc<Shared>);

#[derive(Default)]
struct Shared {
    sources: Mutex<BTreeMap<Origin, Source>>,
    links: Mutex<BTreeMap<String, Link>>,
}

impl Exchange {
    /// The source of this name. It lasts while either end has it, so each may start anew alone.
    pub fn source(&self, origin: &Origin) -> Source {
        let mut sources = lock(&self.0.sources);
        sources
            .entry(origin.clone())
            .or_insert_with_key(Source::of)
            .clone()
    }

    /// The link of a connection that runs in the control plane.
    pub fn link(&self, connection: &str) -> Option<Link> {
        lock(&self.0.links).get(connection).cloned()
    }

    /// Makes these the links, and forgets the sources that nobody has.
    pub fn settle(&self, links: BTreeMap<String, Link>) {
        *lock(&self.0.links) = links;
        lock(&self.0.sources).retain(|_, source| source.is_shared());
    }
}
