//! A scripted MQTT broker, for the moments at which a real one cannot be made to fail.
#![allow(clippy::unwrap_used)]

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::BytesMut;
use mqtt_v5::{
    ConnAck, Connect, ConnectReturnCode, Packet, PubComp, PubRec, PubRel, Publish,
    PublishProperties, QoS,
};
use taktgate_brokers::Mqtt;
use taktgate_control_plan::broker::{self, Broker, MqttVersion, Property};
use taktgate_control_plan::flows::{Encoding, Endpoint, Protocol};
use taktgate_ports::{
    Destination, Guarantee, Incoming, Kind, Link, Listener, Message, Options, Subscription,
};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;

struct Client(TcpStream, BytesMut);

impl Client {
    async fn accept(listener: &TcpListener, session_present: bool) -> (Self, Connect) {
        let mut client = Self(listener.accept().await.unwrap().0, BytesMut::new());
        let Packet::Connect(connect, ..) = client.next().await else {
            panic!("no CONNECT");
        };
        let answer = ConnAck {
            session_present,
            code: ConnectReturnCode::Success,
            properties: None,
        };
        client.send(Packet::ConnAck(answer)).await;
        (client, connect)
    }

    /// Passes over subscriptions and pings.
    async fn next(&mut self) -> Packet {
        loop {
            match Packet::read(&mut self.1, None) {
                Ok(Packet::Subscribe(_) | Packet::PingReq) => {}
                Ok(packet) => return packet,
                Err(_) => assert_ne!(self.0.read_buf(&mut self.1).await.unwrap(), 0),
            }
        }
    }

    async fn message(&mut self) -> Publish {
        match self.next().await {
            Packet::Publish(publish) => publish,
            other => panic!("{other:?}"),
        }
    }

    async fn send(&mut self, packet: Packet) {
        let mut bytes = BytesMut::new();
        packet.write(&mut bytes, None).unwrap();
        self.0.write_all(&bytes).await.unwrap();
    }

    /// Sends a message of QoS 2 under Topic Alias 1, and waits for its PUBREC.
    async fn offer(&mut self, topic: &str, pkid: u16) {
        let properties = PublishProperties {
            topic_alias: Some(1),
            ..PublishProperties::default()
        };
        let publish = Publish::new(topic, QoS::ExactlyOnce, pkid.to_string(), Some(properties));
        (self.send(Packet::Publish(Publish { pkid, ..publish }))).await;
        assert_eq!(self.next().await, Packet::PubRec(PubRec::new(pkid, None)));
    }
}

#[derive(Default)]
struct Heard(Mutex<Vec<String>>);

impl Listener for Heard {
    fn hear(&self, incoming: &Incoming<'_>) {
        let body = String::from_utf8_lossy(incoming.body);
        (self.0.lock().unwrap()).push(format!("{} {body}", incoming.queue));
    }
}

fn start(port: u16) -> Link {
    let property = |name: &str, value: &[u8]| Property {
        name: format!("connection-{name}"),
        value: value.into(),
    };
    let settings = broker::Mqtt {
        broker: Broker {
            host: "127.0.0.1".into(),
            port,
            websocket: None,
            tls: None,
            user_name: None,
            password: None,
            keep_alive: Duration::from_secs(60),
            gzip: false,
            properties: vec![
                property("Topic Alias Maximum", &[5, 4, 0]),
                property("Receive Maximum", &[5, 9, 0]),
                property("lit", &[1, 1]),
            ],
            group_properties: BTreeMap::new(),
            writer_properties: BTreeMap::new(),
        },
        version: Some(MqttVersion::V5),
        topic_prefix: "opcua".into(),
        client_id: Some("gateway".into()),
        session_expiry: 77,
        exactly_once: true,
        retain_time: Duration::from_secs(60),
    };
    let endpoint = Endpoint {
        url: String::new(),
        protocol: Protocol::Mqtt(settings.clone().into()),
        encoding: Encoding::Json,
        publisher_id: None,
        max_network_message_size: 1000,
        buffer_messages: 10,
        buffer_bytes: 1000,
    };
    let options = Options {
        buffer_messages: 10,
        buffer_bytes: 1000,
        will: None,
    };
    let transport = Arc::new(Mqtt::new(&endpoint, &settings));
    Link::start("test", transport, options, None)
}

async fn scenario() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (link, heard) = (
        start(listener.local_addr().unwrap().port()),
        Arc::new(Heard::default()),
    );
    let (queue, guarantee) = ("line".to_owned(), Guarantee::ExactlyOnce);
    let to = Arc::new(Destination {
        queue: queue.clone(),
        guarantee,
        ..Destination::default()
    });
    let _listening = link.listen(vec![Subscription { queue, guarantee }], heard.clone());
    let send = |body: &'static str| link.send(Message::new(to.clone(), body));
    send("received");
    send("unanswered");

    let (mut client, connect) = Client::accept(&listener, false).await;
    let asked = connect.properties.unwrap();
    assert!(!connect.clean_start);
    assert_eq!(asked.session_expiry_interval, Some(77));
    assert_eq!(
        asked.topic_alias_max.zip(asked.receive_maximum),
        Some((4, 9))
    );
    assert_eq!(asked.user_properties, [("lit".into(), "true".into())]);
    let (received, unanswered) = (client.message().await, client.message().await);
    let release = |it: &Publish| Packet::PubRel(PubRel::new(it.pkid, None));
    let receipt = |it: &Publish| Packet::PubRec(PubRec::new(it.pkid, None));
    client.send(receipt(&received)).await;
    assert_eq!(client.next().await, release(&received));
    client.offer("line", 5).await;
    drop(client);

    let (mut client, _) = Client::accept(&listener, true).await;
    assert_eq!(client.next().await, release(&received));
    let again = client.message().await;
    assert!(again.dup && again.pkid == unanswered.pkid && again.payload == "unanswered");
    client.send(receipt(&again)).await;
    assert_eq!(client.next().await, release(&again));
    send("new");
    assert_eq!(client.message().await.payload, "new");

    client.offer("line", 5).await;
    client.send(Packet::PubRel(PubRel::new(5, None))).await;
    assert_eq!(client.next().await, Packet::PubComp(PubComp::new(5, None)));
    client.offer("", 6).await;
    assert_eq!(*heard.0.lock().unwrap(), ["line 5", "line 6"]);
    let status = link.status();
    assert_eq!((status.total.sent, status.buffered), (2, 1));
}

#[tokio::test]
async fn qos_2_stays_exact_in_both_directions_over_a_broken_connection() {
    timeout(Duration::from_secs(30), scenario()).await.unwrap();
}

#[tokio::test]
async fn a_request_is_not_sent_again_in_a_later_session() {
    let scenario = async {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let link = start(listener.local_addr().unwrap().port());
        let to = |kind| Destination {
            kind,
            queue: "line".into(),
            guarantee: Guarantee::ExactlyOnce,
            ..Destination::default()
        };
        let (mut client, _) = Client::accept(&listener, false).await;
        link.terms().wait_for(Option::is_some).await.unwrap();
        link.send(Message::new(to(Kind::ActionRequest), "start"));
        let pkid = client.message().await.pkid;
        drop(client);

        let (mut client, _) = Client::accept(&listener, true).await;
        link.send(Message::new(to(Kind::Data), "data"));
        assert_eq!(client.next().await, Packet::PubRel(PubRel::new(pkid, None)));
        assert_eq!(client.message().await.payload, "data");
    };
    timeout(Duration::from_secs(30), scenario).await.unwrap();
}
