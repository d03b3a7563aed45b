//! PubSub in the control plane: WriterGroups and DataSetReaders on brokers and under DTLS, fed
//! from any source and feeding any sink.
//!
//! Start from [`Flows`], which runs the connections of a plan, and from [`Tap`] and [`Inlet`],
//! which join the pipelines' readers and writers to them. The crate opens no socket: it is given
//! its transports and its DDS participants. Its timers are tokio's, so tests run on virtual time.

#![forbid(unsafe_code)]

mod connection;
mod crossing;
mod dds;
mod describe;
mod fields;
mod herald;
mod publish;
mod subscribe;
mod watchdog;

use std::collections::BTreeMap;
use std::sync::Arc;

use taktgate_control_plan::flows as plan;
use taktgate_dds::Participant;
use taktgate_engine::status::Status;
use taktgate_keys::Keys;
use taktgate_ports::{Exchange, Transport};
use taktgate_pubsub::Descriptions;
use taktgate_pubsub::ua::EndpointDescription;

use crate::connection::Connection;
pub use crate::crossing::{Inlet, Tap};

/// Why a message or a sample was dropped, as the status names it.
type Reason = &'static str;

/// What the flows are given to run with.
pub struct Context<'a> {
    /// Where sources and sinks meet.
    pub exchange: &'a Exchange,
    /// The keys of the security groups.
    pub keys: &'a Keys,
    /// The metadata that writers announce.
    pub descriptions: &'a Descriptions,
    /// Makes the transport of a connection, from its name and its settings.
    pub transport: &'a mut dyn FnMut(&str, &plan::Endpoint) -> Arc<dyn Transport>,
    /// Gives the DDS participant of this name, or why that has not joined its domain.
    pub participant: &'a mut dyn FnMut(&str) -> Result<Participant, String>,
}

/// The connections that run. It must be updated inside a tokio runtime.
#[derive(Default)]
pub struct Flows {
    connections: BTreeMap<String, Connection>,
    endpoints: Vec<EndpointDescription>,
}

impl Flows {
    /// Makes `plan` what runs. A connection whose endpoint is the same keeps its session and its
    /// buffer, and a reader or writer whose settings are the same is left alone.
    pub fn update(&mut self, plan: &plan::Flows, cx: &mut Context<'_>) {
        let mut before = std::mem::take(&mut self.connections);
        for (name, settings) in &plan.connections {
            let mut connection = Connection::update(before.remove(name), name, settings, cx);
            connection.introduce(&self.endpoints);
            self.connections.insert(name.clone(), connection);
        }
        before.into_values().for_each(|it| it.close(true));
        let links = self.connections.iter();
        (cx.exchange).settle(links.map(|(name, it)| (name.clone(), it.link())).collect());
    }

    /// Takes the endpoints of the gateway's OPC UA servers, which its publishers announce.
    pub fn set_endpoints(&mut self, endpoints: Vec<EndpointDescription>) {
        if self.endpoints != endpoints {
            self.endpoints = endpoints;
            for connection in self.connections.values_mut() {
                connection.introduce(&self.endpoints);
            }
        }
    }

    /// Sends what waits and closes each connection, as the gateway does when it ends.
    pub fn stop(&mut self) {
        let all = std::mem::take(&mut self.connections);
        all.into_values().for_each(|it| it.close(false));
    }

    /// Adds its connections, readers, groups and writers to those of the pipelines.
    pub fn report(&self, status: &mut Status) {
        self.connections.values().for_each(|it| it.report(status));
    }
}
