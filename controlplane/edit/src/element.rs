//! The names by which the parts of a configuration are known.

use std::fmt;

/// A part of the configuration, by its names, outermost first.
///
/// Each kind depends only on those before it, so this is an order in which to add them.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Element {
    /// The PublishSubscribe object.
    Root,
    /// The PubSubConfiguration object.
    File,
    /// The PriorityMappingTable of an interface. That of all interfaces has an empty name.
    PriorityTable(String),
    /// A folder of published datasets. The top one has no name.
    PublishedFolder(Vec<String>),
    /// A folder of standalone subscribed datasets.
    SubscribedFolder(Vec<String>),
    /// A security group that this gateway serves.
    SecurityGroup(String),
    /// A push target, by its ApplicationUri.
    PushTarget(String),
    /// A PublishedDataSet.
    PublishedDataSet(String),
    /// An extension field: its dataset, and the namespace index and text of its name.
    ExtensionField(String, u16, String),
    /// A standalone SubscribedDataSet.
    SubscribedDataSet(String),
    /// The parent node of a mirror, by its ParentNodeName.
    Mirror(String),
    /// A PubSubConnection.
    Connection(String),
    /// A ReaderGroup.
    ReaderGroup(String, String),
    /// A WriterGroup.
    WriterGroup(String, String),
    /// A DataSetReader.
    Reader(String, String, String),
    /// A DataSetWriter.
    Writer(String, String, String),
}

impl Element {
    /// What holds it in a Document.
    pub(crate) fn parent(&self) -> Option<Self> {
        Some(match self.clone() {
            Self::Root => return None,
            Self::WriterGroup(connection, _) | Self::ReaderGroup(connection, _) => {
                Self::Connection(connection)
            }
            Self::Writer(connection, group, _) => Self::WriterGroup(connection, group),
            Self::Reader(connection, group, _) => Self::ReaderGroup(connection, group),
            Self::ExtensionField(dataset, ..) => Self::PublishedDataSet(dataset),
            _ => Self::Root,
        })
    }

    /// Whether `other` is a group, reader or writer somewhere inside it.
    pub(crate) fn holds(&self, other: &Self) -> bool {
        use Element::{Connection, Reader, ReaderGroup, Writer, WriterGroup};
        match (self, other) {
            (
                Connection(own),
                ReaderGroup(it, _) | WriterGroup(it, _) | Reader(it, ..) | Writer(it, ..),
            ) => own == it,
            (ReaderGroup(a, b), Reader(c, d, _)) | (WriterGroup(a, b), Writer(c, d, _)) => {
                (a, b) == (c, d)
            }
            _ => false,
        }
    }

    /// It, its parent, and so on up to the root.
    pub(crate) fn lineage(&self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self.clone()), Self::parent)
    }

    /// The place of its kind in the order of this type, among the kinds that a Document holds.
    pub(crate) fn rank(&self) -> u8 {
        match self {
            Self::Connection(_) => 1,
            Self::ReaderGroup(..) | Self::WriterGroup(..) => 2,
            Self::Reader(..) => 3,
            Self::Writer(..) => 4,
            _ => 0,
        }
    }

    /// Its kind, in the words of the configuration files.
    pub fn kind(&self) -> &'static str {
        self.parts().0
    }

    /// Its names, with `/` between them.
    pub fn path(&self) -> String {
        self.parts().1.join("/")
    }

    fn parts(&self) -> (&'static str, Vec<&str>) {
        match self {
            Self::Root => ("pubsub", vec![]),
            Self::File => ("file", vec![]),
            Self::PriorityTable(name) => ("priority_table", vec![name]),
            Self::PublishedFolder(path) | Self::SubscribedFolder(path) => {
                ("folder", path.iter().map(String::as_str).collect())
            }
            Self::SecurityGroup(name) => ("security_group", vec![name]),
            Self::PushTarget(uri) => ("push_target", vec![uri]),
            Self::PublishedDataSet(name) => ("dataset", vec![name]),
            Self::ExtensionField(dataset, _, name) => ("extension_field", vec![dataset, name]),
            Self::SubscribedDataSet(name) => ("subscribed_dataset", vec![name]),
            Self::Mirror(name) => ("mirror", vec![name]),
            Self::Connection(name) => ("connection", vec![name]),
            Self::ReaderGroup(connection, name) => ("reader_group", vec![connection, name]),
            Self::WriterGroup(connection, name) => ("writer_group", vec![connection, name]),
            Self::Reader(connection, group, name) => ("reader", vec![connection, group, name]),
            Self::Writer(connection, group, name) => ("writer", vec![connection, group, name]),
        }
    }
}

/// Names are quoted and escaped, so the text is fit for a log.
impl fmt::Display for Element {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.parts() {
            (kind, names) if names.is_empty() => f.write_str(kind),
            (kind, names) => write!(f, "{kind} {:?}", names.join("/")),
        }
    }
}
