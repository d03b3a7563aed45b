//! PubSub over DTLS 1.3 (Part 14, 7.3.2.4), as a client and as a server.
//!
//! Start from [`DtlsTransport`]. Each NetworkMessage is one record. As on UDP, nothing is sent again
//! and nothing waits for a peer: a message for one that is not connected is dropped and counted.
//! Certificates are judged by the OPC UA trust list, at each handshake.

#![forbid(unsafe_code)]

mod association;
mod client;
mod server;
mod setup;

use std::future::pending;

use futures::future::join_all;
use taktgate_control_plan::flows::dtls::{Dtls, MAX_RECORD, Peer};
use taktgate_opcua::Pki;
use taktgate_ports::{BoxFuture, Message, Session, Terms, Topic, Transport, lock};

use crate::client::Client;
use crate::server::Server;
use crate::setup::Setup;

/// How many messages are sent before arrivals get their turn.
const BATCH: usize = 64;

/// The DTLS sessions of one connection.
pub struct DtlsTransport {
    name: String,
    settings: Dtls,
    pki: Pki,
}

impl DtlsTransport {
    /// `name` is the connection's, for the log.
    pub fn new(name: &str, settings: Dtls, pki: Pki) -> Self {
        Self {
            name: name.into(),
            settings,
            pki,
        }
    }

    async fn carry(&self, session: &Session) -> Result<(), String> {
        let setup = &Setup::new(&self.name, &self.settings, &self.pki)?;
        let server = self
            .settings
            .server
            .as_ref()
            .map(|it| Server::bind(setup, it))
            .transpose()?;
        let clients = self
            .settings
            .peers
            .iter()
            .filter_map(|(queue, it)| Client::new(setup, queue, it).transpose());
        let clients: Vec<_> = clients.collect::<Result<_, _>>()?;
        session.opened(Terms {
            max_message_size: Some(MAX_RECORD),
            ..Terms::default()
        });

        let send = |message: &Message| {
            let (queue, body) = (&message.to.queue, &message.body);
            if let Some(client) = clients.iter().find(|it| it.queue == queue) {
                return client.send(body, session);
            }
            let host = match self.settings.peers.get(queue) {
                Some(Peer::Client(host)) => Some(*host),
                _ => None,
            };
            server
                .as_ref()
                .map_or(Err(association::NO_PEER), |it| it.send(host, body, session))
        };
        let sending = async {
            let mut batch = Vec::new();
            while session.next(&mut batch, BATCH).await {
                for (ticket, message) in batch.drain(..) {
                    session.settle(ticket, send(&message));
                }
                tokio::task::yield_now().await;
            }
        };
        let serving = async {
            match &server {
                Some(server) => server.serve(session).await,
                None => pending().await,
            }
        };
        let calling = join_all(clients.iter().map(|it| it.keep(session)));
        tokio::select! {
            () = sending => Ok(()),
            why = serving => Err(why),
            _ = calling, if !clients.is_empty() => Ok(()),
        }
    }
}

impl Transport for DtlsTransport {
    fn run<'a>(&'a self, session: &'a Session) -> BoxFuture<'a, Result<(), String>> {
        Box::pin(self.carry(session))
    }

    fn queue(&self, _: &Topic<'_>) -> Option<String> {
        None
    }

    /// What a server sends comes under our name for it, and what a client sends under its address.
    fn matches(&self, filter: &str, queue: &str) -> bool {
        match self.settings.peers.get(filter) {
            Some(Peer::Server { .. }) => filter == queue,
            Some(Peer::Client(host)) => queue.parse() == Ok(*host),
            None => true,
        }
    }
}
