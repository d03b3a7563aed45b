//! PubSub discovery: probes, announcements and DataSetMetaData.
