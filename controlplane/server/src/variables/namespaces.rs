//! Between the namespace indices of DataSetMetaData and those of the server (Part 14, 6.2.3.2.2).

use opcua::types::DataSetMetaDataType;
use taktgate_pubsub::values::renumber;
use taktgate_uadp::plain::Variant;

use crate::host::namespace_uris;

/// The most namespaces, with those that datasets have brought. None goes until the process ends.
const MAX_NAMESPACES: usize = 256;
const MAX_URI: usize = 1_024;

/// The NamespaceArray of all our servers, which differ only in their own URI at index 1.
pub(super) struct Namespaces(pub(super) Vec<String>);

/// The new index for each old one, where there is one.
#[derive(Default)]
pub(super) struct Translation(Vec<Option<u16>>);

/// The metadata of a dataset from a TOML file has these in place of URIs that nobody gave.
fn is_made_up(uri: &str) -> bool {
    uri.is_empty() || uri == "urn:taktgate:types" || uri.starts_with("urn:taktgate:namespace:")
}

/// Those of `meta`, from index 1 on.
fn uris(meta: &DataSetMetaDataType) -> impl Iterator<Item = &str> {
    meta.namespaces.iter().flatten().map(AsRef::as_ref)
}

impl Default for Namespaces {
    fn default() -> Self {
        Self(namespace_uris(""))
    }
}

impl Namespaces {
    pub(super) fn index(&self, uri: &str) -> Option<u16> {
        self.0.iter().position(|it| it == uri)?.try_into().ok()
    }

    /// From the indices of `meta` to ours, which gain the namespaces that are new.
    pub(super) fn inward(&mut self, meta: &DataSetMetaDataType) -> Translation {
        let mut ours = |uri: &str| {
            if is_made_up(uri) || uri.len() > MAX_URI {
                return None;
            } else if self.index(uri).is_none() && self.0.len() < MAX_NAMESPACES {
                self.0.push(uri.into());
            }
            self.index(uri)
        };
        Translation(
            [Some(0)]
                .into_iter()
                .chain(uris(meta).map(&mut ours))
                .collect(),
        )
    }

    /// From our indices to those of `meta`.
    pub(super) fn outward(&self, meta: &DataSetMetaDataType) -> Translation {
        let theirs = |uri: &String| (uris(meta).position(|it| it == uri)? + 1).try_into().ok();
        Translation(
            [Some(0)]
                .into_iter()
                .chain(self.0[1..].iter().map(theirs))
                .collect(),
        )
    }

    /// The index in `meta` of our namespace `ours`. Metadata that has none yet gets all of ours, so
    /// that the indices agree.
    pub(super) fn export(&self, ours: u16, meta: &mut DataSetMetaDataType) -> u16 {
        let Some(uri) = self.0.get(usize::from(ours)).filter(|_| ours != 0) else {
            return ours;
        };
        let theirs = meta.namespaces.get_or_insert_default();
        if theirs.is_empty() {
            theirs.extend(self.0[1..].iter().map(Into::into));
        }
        let at = theirs
            .iter()
            .position(|it| it.as_ref() == uri)
            .unwrap_or_else(|| {
                theirs.push(uri.into());
                theirs.len() - 1
            });
        (at + 1).try_into().unwrap_or(ours)
    }
}

impl Translation {
    pub(super) fn known(&self, old: u16) -> Option<u16> {
        *self.0.get(usize::from(old))?
    }

    /// An index that has no translation stays.
    pub(super) fn apply(&self, value: &mut Variant) {
        renumber(value, &|old| self.known(old).unwrap_or(old));
    }
}
