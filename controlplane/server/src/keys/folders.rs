//! The two trees of folders. A folder is there while it holds something, or is listed in a
//! configuration property.

use std::collections::BTreeSet;

use opcua::types::{KeyValuePair, QualifiedName, UAString, Variant};
use taktgate_edit::Document;

/// The names of folders, outermost first. The top folder has none.
pub(super) type Path = Vec<String>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Side {
    Groups,
    Targets,
}

pub(super) fn path_of(folder: &Option<Vec<UAString>>) -> Path {
    let names = folder.iter().flatten();
    names.map(|it| it.as_ref().to_owned()).collect()
}

pub(super) fn field_of(path: &Path) -> Option<Vec<UAString>> {
    (!path.is_empty()).then(|| path.iter().map(|it| it.as_str().into()).collect())
}

impl Side {
    /// Each of its values is a path, with a line for each name.
    fn property(self) -> &'static str {
        match self {
            Self::Groups => "SecurityGroupFolders",
            Self::Targets => "PushTargetFolders",
        }
    }

    /// All but the top one.
    pub(super) fn folders(self, document: &Document) -> BTreeSet<Path> {
        let mut paths: Vec<_> = match self {
            Self::Groups => (document.security_groups.iter().flatten())
                .map(|it| path_of(&it.security_group_folder))
                .collect(),
            Self::Targets => (document.pub_sub_key_push_targets.iter().flatten())
                .map(|it| path_of(&it.push_target_folder))
                .collect(),
        };
        let mut properties = document.configuration_properties.iter().flatten();
        let listed = properties.find(|it| it.key.name.as_ref() == self.property());
        let listed = listed.and_then(|it| it.value.clone().try_cast_to::<Vec<String>>().ok());
        let names = |text: &String| text.lines().take(MAX_DEPTH).map(Into::into).collect();
        paths.extend(listed.iter().flatten().take(MAX_FOLDERS).map(names));
        let outer = paths
            .iter()
            .flat_map(|it| (1..=it.len()).map(|len| it[..len].to_vec()));
        outer.collect()
    }

    /// Makes `folders` stay, whether or not they hold anything.
    pub(super) fn keep(self, document: &mut Document, folders: &BTreeSet<Path>) {
        let properties = document.configuration_properties.get_or_insert_default();
        properties.retain(|it| it.key.name.as_ref() != self.property());
        let texts: Vec<_> = folders.iter().map(|it| it.join("\n")).collect();
        properties.extend((!texts.is_empty()).then(|| KeyValuePair {
            key: QualifiedName::new(1, self.property()),
            value: Variant::from(texts),
        }));
    }
}

/// The most folders on each side.
pub(super) const MAX_FOLDERS: usize = 256;
/// The most that lie one within the other.
pub(super) const MAX_DEPTH: usize = 32;
