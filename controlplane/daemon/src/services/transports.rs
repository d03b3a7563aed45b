//! The transport of each connection that runs in the control plane.

use std::sync::Arc;

use taktgate_brokers::{Amqp, Mqtt};
use taktgate_control_plan::flows::{Endpoint, Protocol};
use taktgate_dtls::DtlsTransport;
use taktgate_opcua::Pki;
use taktgate_ports::Transport;

pub(super) fn of(name: &str, endpoint: &Endpoint, pki: &Pki) -> Arc<dyn Transport> {
    match &endpoint.protocol {
        Protocol::Mqtt(it) => Arc::new(Mqtt::new(endpoint, it)),
        Protocol::Amqp(it) => Arc::new(Amqp::new(endpoint, it)),
        Protocol::Dtls(it) => Arc::new(DtlsTransport::new(name, (**it).clone(), pki.clone())),
    }
}
