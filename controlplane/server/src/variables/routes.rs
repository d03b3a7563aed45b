//! The writers and readers of the configuration that read or write the address space.

use std::collections::HashMap;

use opcua::types::{
    DataSetMetaDataType, DataSetReaderDataType, DataSetWriterDataType, ExtensionObject,
    PubSubConfiguration2DataType as Document, PubSubConnectionDataType, PublishedDataItemsDataType,
    PublishedDataSetDataType, PublishedEventsDataType, ReaderGroupDataType,
    StandaloneSubscribedDataSetDataType, StandaloneSubscribedDataSetRefDataType,
    SubscribedDataSetMirrorDataType, TargetVariablesDataType, UAString, WriterGroupDataType,
};

pub(super) struct Publishing<'a> {
    pub(super) connection: &'a PubSubConnectionDataType,
    pub(super) group: &'a WriterGroupDataType,
    pub(super) writer: &'a DataSetWriterDataType,
    pub(super) dataset: &'a PublishedDataSetDataType,
}

#[derive(Clone, Copy)]
pub(super) struct Reading<'a> {
    pub(super) connection: &'a PubSubConnectionDataType,
    pub(super) group: &'a ReaderGroupDataType,
    pub(super) reader: &'a DataSetReaderDataType,
}

/// Target variables or a mirror, of a reader or standing alone.
pub(super) struct Subscribing<'a> {
    /// The name of the standalone dataset.
    pub(super) standalone: Option<&'a str>,
    /// `None` for a standalone dataset that is not connected.
    pub(super) reading: Option<Reading<'a>>,
    pub(super) meta: &'a DataSetMetaDataType,
    pub(super) sink: &'a ExtensionObject,
}

fn path(names: [&UAString; 3]) -> Vec<String> {
    names.map(|it| it.as_ref().to_owned()).into()
}

impl Publishing<'_> {
    pub(super) fn path(&self) -> Vec<String> {
        path([&self.connection.name, &self.group.name, &self.writer.name])
    }
}

impl Reading<'_> {
    pub(super) fn path(&self) -> Vec<String> {
        path([&self.connection.name, &self.group.name, &self.reader.name])
    }
}

impl Subscribing<'_> {
    /// The standalone dataset's name, or else the reader's path.
    pub(super) fn path(&self) -> Vec<String> {
        let standalone = self.standalone.map(|name| vec![name.to_owned()]);
        standalone
            .or(self.reading.map(|it| it.path()))
            .unwrap_or_default()
    }
}

/// Those of variables or of events.
pub(super) fn datasets(document: &Document) -> HashMap<&str, &PublishedDataSetDataType> {
    let is_ours = |it: &&PublishedDataSetDataType| {
        it.data_set_source.inner_is::<PublishedDataItemsDataType>()
            || it.data_set_source.inner_is::<PublishedEventsDataType>()
    };
    let all = document.published_data_sets.iter().flatten();
    all.filter(is_ours)
        .map(|it| (it.name.as_ref(), it))
        .collect()
}

pub(super) fn publishing(document: &Document) -> Vec<Publishing<'_>> {
    let (datasets, mut all) = (datasets(document), Vec::new());
    for connection in document.connections.iter().flatten() {
        for group in connection.writer_groups.iter().flatten() {
            all.extend(
                group
                    .data_set_writers
                    .iter()
                    .flatten()
                    .filter_map(|writer| {
                        Some(Publishing {
                            connection,
                            group,
                            writer,
                            dataset: datasets.get(writer.data_set_name.as_ref())?,
                        })
                    }),
            );
        }
    }
    all
}

pub(super) fn subscribing(document: &Document) -> Vec<Subscribing<'_>> {
    let (mut connected, mut all) = (HashMap::new(), Vec::new());
    for connection in document.connections.iter().flatten() {
        for group in connection.reader_groups.iter().flatten() {
            for reader in group.data_set_readers.iter().flatten() {
                let (reading, sink) = (
                    Reading {
                        connection,
                        group,
                        reader,
                    },
                    &reader.subscribed_data_set,
                );
                match sink.inner_as::<StandaloneSubscribedDataSetRefDataType>() {
                    Some(named) => _ = connected.insert(named.data_set_name.as_ref(), reading),
                    None => all.push(Subscribing {
                        standalone: None,
                        reading: Some(reading),
                        meta: &reader.data_set_meta_data,
                        sink,
                    }),
                }
            }
        }
    }
    let standalone = document.subscribed_data_sets.iter().flatten();
    all.extend(
        standalone.map(|it: &StandaloneSubscribedDataSetDataType| Subscribing {
            standalone: Some(it.name.as_ref()),
            reading: connected.get(it.name.as_ref()).copied(),
            meta: &it.data_set_meta_data,
            sink: &it.subscribed_data_set,
        }),
    );
    all.retain(|it| {
        it.sink.inner_is::<TargetVariablesDataType>()
            || it.sink.inner_is::<SubscribedDataSetMirrorDataType>()
    });
    all
}
