//! The settings of one element, without its children.

use std::collections::HashMap;
use std::fmt::Debug;

use opcua_types::{self as ua, ExtensionObject, KeyValuePair, QualifiedName, UAString, Variant};
pub(crate) use taktgate_part14::items;

use crate::Element;

/// One of the standard's structures, as a kind of [`Item`].
pub(crate) trait Part: Into<Item> {
    fn of(item: &Item) -> Option<&Self>;
    fn of_mut(item: &mut Item) -> Option<&mut Self>;
}

/// Each line gives a structure, its list of keys and values, and its other parameters.
macro_rules! items {
    ($($kind:ident($ty:ident) [$($pairs:ident)?] { $($field:ident),* })*) => {
        #[derive(Debug, Clone, PartialEq)]
        pub(crate) enum Item {
            $($kind(Box<ua::$ty>),)*
        }

        $(impl From<ua::$ty> for Item {
            fn from(part: ua::$ty) -> Self {
                Self::$kind(part.into())
            }
        }

        impl Part for ua::$ty {
            fn of(item: &Item) -> Option<&Self> {
                match item {
                    Item::$kind(part) => Some(part),
                    _ => None,
                }
            }

            fn of_mut(item: &mut Item) -> Option<&mut Self> {
                match item {
                    Item::$kind(part) => Some(part),
                    _ => None,
                }
            }
        })*

        impl Item {
            /// Takes each parameter in which `after` differs from `before`, unless this has a
            /// third value for it.
            pub(crate) fn merge(&mut self, before: &Self, after: &Self) -> Merge {
                let mut merge = Merge::default();
                match (self, before, after) {
                    $((Self::$kind(now), Self::$kind(before), Self::$kind(after)) => {
                        $(merge.one(stringify!($field), &mut now.$field, &before.$field, &after.$field);)*
                        $(merge.pairs(&mut now.$pairs, items(&before.$pairs), items(&after.$pairs));)?
                    })*
                    _ => {}
                }
                merge
            }
        }
    };
}

items! {
    Root(PubSubConfiguration2DataType) [configuration_properties] {
        enabled, data_set_classes, default_security_key_services
    }
    SecurityGroup(SecurityGroupDataType) [group_properties] {
        security_group_folder, key_lifetime, security_policy_uri, max_future_key_count,
        max_past_key_count, security_group_id, role_permissions
    }
    PushTarget(PubSubKeyPushTargetDataType) [push_target_properties] {
        push_target_folder, endpoint_url, security_policy_uri, user_token_type,
        requested_key_count, retry_interval, security_groups
    }
    PublishedDataSet(PublishedDataSetDataType) [extension_fields] {
        data_set_folder, data_set_meta_data, data_set_source
    }
    SubscribedDataSet(StandaloneSubscribedDataSetDataType) [] {
        data_set_folder, data_set_meta_data, subscribed_data_set
    }
    Connection(PubSubConnectionDataType) [connection_properties] {
        enabled, publisher_id, transport_profile_uri, address, transport_settings
    }
    ReaderGroup(ReaderGroupDataType) [group_properties] {
        enabled, security_mode, security_group_id, security_key_services,
        max_network_message_size, transport_settings, message_settings
    }
    WriterGroup(WriterGroupDataType) [group_properties] {
        enabled, security_mode, security_group_id, security_key_services,
        max_network_message_size, writer_group_id, publishing_interval, keep_alive_time, priority,
        locale_ids, header_layout_uri, transport_settings, message_settings
    }
    Reader(DataSetReaderDataType) [data_set_reader_properties] {
        enabled, publisher_id, writer_group_id, data_set_writer_id, data_set_meta_data,
        data_set_field_content_mask, message_receive_timeout, key_frame_count, header_layout_uri,
        security_mode, security_group_id, security_key_services, transport_settings,
        message_settings, subscribed_data_set
    }
    Writer(DataSetWriterDataType) [data_set_writer_properties] {
        enabled, data_set_writer_id, data_set_field_content_mask, key_frame_count, data_set_name,
        transport_settings, message_settings
    }
}

impl Item {
    pub(crate) fn name_mut(&mut self) -> Option<&mut UAString> {
        Some(match self {
            Self::Root(_) => return None,
            Self::SecurityGroup(it) => &mut it.name,
            Self::PushTarget(it) => &mut it.application_uri,
            Self::PublishedDataSet(it) => &mut it.name,
            Self::SubscribedDataSet(it) => &mut it.name,
            Self::Connection(it) => &mut it.name,
            Self::ReaderGroup(it) => &mut it.name,
            Self::WriterGroup(it) => &mut it.name,
            Self::Reader(it) => &mut it.name,
            Self::Writer(it) => &mut it.name,
        })
    }

    /// What it would be known as below `parent`, if that can hold it.
    pub(crate) fn below(&self, parent: &Element) -> Option<Element> {
        use Element as E;
        let text = |name: &UAString| name.as_ref().to_owned();
        Some(match (parent.clone(), self) {
            (E::Root, Self::SecurityGroup(it)) => E::SecurityGroup(text(&it.name)),
            (E::Root, Self::PushTarget(it)) => E::PushTarget(text(&it.application_uri)),
            (E::Root, Self::PublishedDataSet(it)) => E::PublishedDataSet(text(&it.name)),
            (E::Root, Self::SubscribedDataSet(it)) => E::SubscribedDataSet(text(&it.name)),
            (E::Root, Self::Connection(it)) => E::Connection(text(&it.name)),
            (E::Connection(c), Self::ReaderGroup(it)) => E::ReaderGroup(c, text(&it.name)),
            (E::Connection(c), Self::WriterGroup(it)) => E::WriterGroup(c, text(&it.name)),
            (E::ReaderGroup(c, g), Self::Reader(it)) => E::Reader(c, g, text(&it.name)),
            (E::WriterGroup(c, g), Self::Writer(it)) => E::Writer(c, g, text(&it.name)),
            _ => return None,
        })
    }

    /// `None` for what has no Status.
    pub(crate) fn enabled_mut(&mut self) -> Option<&mut bool> {
        Some(match self {
            Self::Root(it) => &mut it.enabled,
            Self::Connection(it) => &mut it.enabled,
            Self::ReaderGroup(it) => &mut it.enabled,
            Self::WriterGroup(it) => &mut it.enabled,
            Self::Reader(it) => &mut it.enabled,
            Self::Writer(it) => &mut it.enabled,
            _ => return None,
        })
    }

    pub(crate) fn is_disabled(&self) -> bool {
        self.clone().enabled_mut().is_some_and(|enabled| !*enabled)
    }

    /// `None` for what has no SecurityMode.
    pub(crate) fn security_mode(&self) -> Option<ua::MessageSecurityMode> {
        Some(match self {
            Self::ReaderGroup(it) => it.security_mode,
            Self::WriterGroup(it) => it.security_mode,
            Self::Reader(it) => it.security_mode,
            _ => return None,
        })
    }

    /// Its configuration properties (6.2.2).
    pub(crate) fn properties(&self) -> &[KeyValuePair] {
        items(match self {
            Self::Root(it) => &it.configuration_properties,
            Self::SecurityGroup(it) => &it.group_properties,
            Self::PushTarget(it) => &it.push_target_properties,
            Self::Connection(it) => &it.connection_properties,
            Self::ReaderGroup(it) => &it.group_properties,
            Self::WriterGroup(it) => &it.group_properties,
            Self::Reader(it) => &it.data_set_reader_properties,
            Self::Writer(it) => &it.data_set_writer_properties,
            Self::PublishedDataSet(_) | Self::SubscribedDataSet(_) => &None,
        })
    }

    pub(crate) fn is_not_persisted(&self) -> bool {
        let key = QualifiedName::new(0, "NotPersisted");
        value_of(self.properties(), &key) == Some(&Variant::Boolean(true))
    }

    /// The parameters in which `other` differs.
    pub(crate) fn differences(&self, other: &Self) -> Vec<String> {
        match self == other {
            true => Vec::new(),
            false => self.clone().merge(self, other).taken,
        }
    }

    /// Moves out the elements that the structure holds.
    pub(crate) fn take_children(&mut self) -> Vec<Self> {
        fn take<T: Part>(list: &mut Option<Vec<T>>) -> impl Iterator<Item = Item> + use<T> {
            list.take().into_iter().flatten().map(T::into)
        }
        match self {
            Self::Root(it) => take(&mut it.security_groups)
                .chain(take(&mut it.pub_sub_key_push_targets))
                .chain(take(&mut it.published_data_sets))
                .chain(take(&mut it.subscribed_data_sets))
                .chain(take(&mut it.connections))
                .collect(),
            Self::Connection(it) => take(&mut it.reader_groups)
                .chain(take(&mut it.writer_groups))
                .collect(),
            Self::ReaderGroup(it) => take(&mut it.data_set_readers).collect(),
            Self::WriterGroup(it) => take(&mut it.data_set_writers).collect(),
            _ => Vec::new(),
        }
    }

    /// The reverse of [`Self::take_children`], for one child.
    pub(crate) fn adopt(&mut self, child: Self) {
        fn push<T>(list: &mut Option<Vec<T>>, child: T) {
            list.get_or_insert_default().push(child);
        }
        match (self, child) {
            (Self::Root(it), Self::SecurityGroup(child)) => push(&mut it.security_groups, *child),
            (Self::Root(it), Self::PushTarget(child)) => {
                push(&mut it.pub_sub_key_push_targets, *child);
            }
            (Self::Root(it), Self::PublishedDataSet(child)) => {
                push(&mut it.published_data_sets, *child);
            }
            (Self::Root(it), Self::SubscribedDataSet(child)) => {
                push(&mut it.subscribed_data_sets, *child);
            }
            (Self::Root(it), Self::Connection(child)) => push(&mut it.connections, *child),
            (Self::Connection(it), Self::ReaderGroup(child)) => push(&mut it.reader_groups, *child),
            (Self::Connection(it), Self::WriterGroup(child)) => push(&mut it.writer_groups, *child),
            (Self::ReaderGroup(it), Self::Reader(child)) => push(&mut it.data_set_readers, *child),
            (Self::WriterGroup(it), Self::Writer(child)) => push(&mut it.data_set_writers, *child),
            _ => {}
        }
    }
}

/// What became of the parameters of a change.
#[derive(Default)]
pub(crate) struct Merge {
    pub(crate) taken: Vec<String>,
    pub(crate) lost: Vec<String>,
}

impl Merge {
    fn one<T: Clone + PartialEq + Debug>(
        &mut self,
        name: &str,
        now: &mut T,
        before: &T,
        after: &T,
    ) {
        if same(before, after) {
        } else if same(now, before) || same(now, after) {
            now.clone_from(after);
            self.taken.push(name.into());
        } else {
            self.lost.push(name.into());
        }
    }

    /// Each key is a parameter of its own.
    fn pairs(
        &mut self,
        now: &mut Option<Vec<KeyValuePair>>,
        before: &[KeyValuePair],
        after: &[KeyValuePair],
    ) {
        if before == after {
            return;
        }
        let [old, new] = [before, after].map(|pairs| {
            let pairs = pairs.iter().map(|it| (&it.key, &it.value));
            pairs.collect::<HashMap<_, _>>()
        });
        let removed = before.iter().filter(|it| !new.contains_key(&it.key));
        for key in after.iter().chain(removed).map(|it| &it.key) {
            let (before, after) = (old.get(key).copied(), new.get(key).copied());
            if !same(&before, &after) {
                let held = value_of(items(now), key).cloned();
                let mut value = held.as_ref();
                let name = key.name.as_ref().escape_debug().to_string();
                self.one(&name, &mut value, &before, &after);
                set_value(now, key, value.cloned());
            }
        }
    }
}

/// Equality under which NaN is itself.
pub(crate) fn same<T: PartialEq + Debug>(a: &T, b: &T) -> bool {
    a == b || format!("{a:?}") == format!("{b:?}")
}

pub(crate) fn value_of<'a>(pairs: &'a [KeyValuePair], key: &QualifiedName) -> Option<&'a Variant> {
    pairs.iter().find(|it| it.key == *key).map(|it| &it.value)
}

/// Replaces, adds or removes a pair.
pub(crate) fn set_value(
    pairs: &mut Option<Vec<KeyValuePair>>,
    key: &QualifiedName,
    value: Option<Variant>,
) {
    let pairs = pairs.get_or_insert_default();
    match (pairs.iter().position(|it| it.key == *key), value) {
        (Some(at), Some(value)) => pairs[at].value = value,
        (Some(at), None) => drop(pairs.remove(at)),
        (None, Some(value)) => pairs.push(KeyValuePair {
            key: key.clone(),
            value,
        }),
        (None, None) => {}
    }
}

/// Changes the structure in `object`, if it is a `T` and `change` gives something.
pub(crate) fn inside<T: ua::DynEncodable + Clone, R>(
    object: &mut ExtensionObject,
    change: impl FnOnce(&mut T) -> Option<R>,
) -> Option<R> {
    let mut inner = object.inner_as::<T>()?.clone();
    let outcome = change(&mut inner)?;
    *object = ExtensionObject::new(inner);
    Some(outcome)
}
