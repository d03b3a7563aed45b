//! One PubSubConnection: its link, and the groups and readers that use it.

use std::collections::BTreeMap;
use std::sync::Arc;

use taktgate_control_plan::flows as plan;
use taktgate_engine::status::{self, Status};
use taktgate_ports::{Link, Options, count};
use taktgate_pubsub::ua::EndpointDescription;

use crate::herald::{Herald, Voice};
use crate::publish::Group;
use crate::subscribe::Inbound;
use crate::{Context, describe};

pub(crate) struct Connection {
    name: String,
    settings: plan::Connection,
    link: Link,
    /// Of a connection that sends discovery messages.
    herald: Option<Herald>,
    groups: BTreeMap<String, Group>,
    inbound: Inbound,
}

impl Connection {
    /// Keeps all of `old` that is still as `settings` say.
    pub(crate) fn update(
        old: Option<Self>,
        name: &str,
        settings: &plan::Connection,
        cx: &mut Context<'_>,
    ) -> Self {
        let same_link = |it: &Self| {
            (&it.settings.endpoint, it.settings.discovery)
                == (&settings.endpoint, settings.discovery)
        };
        let mut this = match old {
            Some(old) if same_link(&old) => old,
            Some(old) => {
                // Its writers keep their DDS readers and their queues, so that no sample is lost.
                old.groups.values().for_each(Group::end);
                let inherits = old.settings.endpoint.encoding == settings.endpoint.encoding;
                old.link
                    .close(old.herald.as_ref().and_then(Herald::farewell), true);
                let (link, herald) = open(name, settings, Some((old.link.clone(), inherits)), cx);
                Self {
                    link,
                    herald,
                    ..old
                }
            }
            None => {
                let (link, herald) = open(name, settings, None, cx);
                Self {
                    name: name.to_owned(),
                    settings: settings.clone(),
                    link,
                    herald,
                    groups: BTreeMap::new(),
                    inbound: Inbound::default(),
                }
            }
        };
        this.settings.clone_from(settings);
        let mut before = std::mem::take(&mut this.groups);
        let voice = this.herald.as_ref().map(Herald::voice);
        for (name, group) in &settings.writer_groups {
            let outlet = (&this.link, &settings.endpoint, voice);
            let running = Group::update(before.remove(name), name, group, outlet, cx);
            this.groups.insert(name.clone(), running);
        }
        for (name, group) in before {
            group.end();
            this.link.forget(&name);
        }
        this.inbound.update(&this.link, settings, cx);
        this
    }

    pub(crate) fn link(&self) -> Link {
        self.link.clone()
    }

    /// Announces its settings and its application, where they have changed.
    pub(crate) fn introduce(&mut self, endpoints: &[EndpointDescription]) {
        if let Some(herald) = &mut self.herald {
            let connection = describe::connection(&self.settings, &self.link);
            herald.introduce(connection, endpoints);
        }
    }

    /// With `clear`, the broker keeps none of its retained messages.
    pub(crate) fn close(self, clear: bool) {
        self.groups.values().for_each(Group::end);
        (self.link).close(self.herald.as_ref().and_then(Herald::farewell), clear);
    }

    pub(crate) fn report(&self, status: &mut Status) {
        let link = self.link.status();
        for (name, group) in &self.groups {
            group.report(name, (&self.name, &link), status);
        }
        let mut own = self.inbound.report((&self.name, &link), status);
        for (reason, times) in &link.refused {
            count(&mut own.dropped, reason, *times);
        }
        let endpoint = &self.settings.endpoint;
        let connection = status::Connection {
            state: Some(link.state),
            error: link.error,
            link: Some(status::Link {
                url: endpoint.url.clone(),
                encoding: endpoint.encoding.name().to_owned(),
                connects: link.connects,
                sent: link.total.sent,
                dropped: link.total.dropped,
                buffered: link.buffered,
                buffered_bytes: link.buffered_bytes,
            }),
            received: link.received,
            discovery_sent: link.discovery_sent,
            ..own
        };
        status.connections.insert(self.name.clone(), connection);
    }
}

fn open(
    name: &str,
    settings: &plan::Connection,
    predecessor: Option<(Link, bool)>,
    cx: &mut Context<'_>,
) -> (Link, Option<Herald>) {
    let endpoint = &settings.endpoint;
    let transport = (cx.transport)(name, endpoint);
    let voice = Voice::new(endpoint, &transport, cx.descriptions).filter(|_| settings.discovery);
    let options = Options {
        buffer_messages: endpoint.buffer_messages,
        buffer_bytes: endpoint.buffer_bytes,
        will: voice.as_ref().and_then(Voice::will),
    };
    let link = Link::start(name, transport, options, predecessor);
    let sweeps = endpoint.protocol.family() == plan::Family::Mqtt;
    let herald = voice.map(|voice| Herald::start(Arc::new(voice), &link, sweeps));
    (link, herald)
}
