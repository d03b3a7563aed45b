//! The namespaces after the standard's, the server's own and that of DDS. Their indices are fixed,
//! because stored NodeIds and clients' settings rely on them.

use opcua::server::diagnostics::NamespaceMetadata;
use opcua::types::NamespaceMap;
use taktgate_control_plan::variables;

use crate::mapping;

/// The objects of the PubSub configuration model (Part 14, clause 9).
pub(crate) const PUBSUB: u16 = 3;
/// Security groups and push targets (Part 14, clause 8).
pub(crate) const KEYS: u16 = 4;
/// The variables that datasets are published from and written to.
const VARIABLES: u16 = variables::NAMESPACE;

const ALL: [(u16, &str); 3] = [
    (PUBSUB, "urn:taktgate:pubsub"),
    (KEYS, "urn:taktgate:keys"),
    (VARIABLES, variables::NAMESPACE_URI),
];

/// The NamespaceArray of a server with this ApplicationUri.
pub(crate) fn namespace_uris(application_uri: &str) -> Vec<String> {
    let first = [
        "http://opcfoundation.org/UA/",
        application_uri,
        mapping::NAMESPACE_URI,
    ];
    (first.into_iter().chain(ALL.map(|it| it.1)).map(Into::into)).collect()
}

pub(super) fn register(known: &mut NamespaceMap) {
    for (index, uri) in ALL {
        let given = known.add_namespace(uri);
        debug_assert_eq!(given, index);
    }
}

pub(super) fn metadata() -> Vec<NamespaceMetadata> {
    let each = ALL.map(|(namespace_index, uri)| NamespaceMetadata {
        namespace_uri: uri.into(),
        namespace_index,
        ..Default::default()
    });
    each.into()
}
