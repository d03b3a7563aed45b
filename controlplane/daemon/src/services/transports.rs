//! The transport of each connection that runs in the control plane.

use std::sync::Arc;

use taktgate_control_plan::flows::{Endpoint, Protocol};
use taktgate_ports::{BoxFuture, Session, Topic, Transport};

pub(super) fn of(_name: &str, endpoint: &Endpoint) -> Arc<dyn Transport> {
    match &endpoint.protocol {
        Protocol::Mqtt(_) | Protocol::Amqp(_) | Protocol::Dtls(_) => Arc::new(Missing),
    }
}

struct Missing;

impl Transport for Missing {
    fn run<'a>(&'a self, _: &'a Session) -> BoxFuture<'a, Result<(), String>> {
        Box::pin(async { Err("this build lacks the transport".to_owned()) })
    }

    fn queue(&self, _: &Topic<'_>) -> Option<String> {
        None
    }
}
