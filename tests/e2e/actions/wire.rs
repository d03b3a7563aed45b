//! A responder against bytes that are put together here from the tables of Part 14.

use std::net::UdpSocket;
use std::time::Duration;

use taktgate_lab::Signal;
use taktgate_uadp::security::{Key, KeyData, Policy};

use super::{KEY, SECURED, counting_server, responder, runs};
use crate::harness::{Gateway, Installation, Site, signal, wait_for};

const IDLE: u8 = 0;
const EXECUTING: u8 = 1;
const DONE: u8 = 2;

/// From requestor 9 to publisher 7, with the CorrelationData `c` and a minute to wait.
#[derive(Clone, Copy)]
struct Request<'a> {
    writer: u8,
    target: u8,
    id: u8,
    state: u8,
    address: &'a str,
    /// The FieldCount and the fields.
    fields: &'a [u8],
    /// The sequence number of its nonce, if it is secured.
    nonce: Option<u8>,
}

/// The ticket 21 and the note "ab".
const USUAL: Request<'_> = Request {
    writer: 5,
    target: 2,
    id: 37,
    state: EXECUTING,
    address: "",
    fields: b"\x02\0\x07\x15\0\0\0\x0c\x02\0\0\0ab",
    nonce: None,
};

fn key() -> Key {
    let bytes: Vec<_> = (0..52).collect();
    Key::new(
        Policy::Aes128Ctr,
        &KeyData::new(Policy::Aes128Ctr, &bytes).unwrap(),
    )
    .unwrap()
}

impl Request<'_> {
    fn bytes(&self) -> Vec<u8> {
        let flags1 = 0x83 | u8::from(self.nonce.is_some()) << 4;
        let mut out = vec![
            0xd1,
            flags1,
            0x20,
            7,
            0,
            0,
            0,
            0,
            0,
            0,
            0,
            1,
            self.writer,
            0,
        ];
        let nonce = self.nonce.map(|number| [1, 2, 3, 4, number, 0, 0, 0]);
        out.extend(
            nonce
                .iter()
                .flat_map(|it| [&[3, 1, 0, 0, 0, 8], &it[..]].concat()),
        );
        out.extend([0x1f, self.address.len().try_into().unwrap(), 0, 0, 0]);
        out.extend(
            [
                self.address.as_bytes(),
                b"\x01\0\0\0c\x05\x09\0",
                &60e3_f64.to_le_bytes(),
            ]
            .concat(),
        );
        let head = [0x81, 0x05, self.target, 0, self.id, 0, self.state];
        let mut payload = [&head, self.fields].concat();
        if let Some(nonce) = nonce {
            key().crypt(nonce, &mut payload);
            payload.extend([0; 32]);
        }
        out.extend(payload);
        nonce.inspect(|_| key().sign(&mut out));
        out
    }

    /// The response of a writer that sends only the Status.
    fn response(&self, state: u8, status: u16, fields: &[u8]) -> Vec<u8> {
        let header = [0xd1, 0x83, 0x20, 7, 0, 0, 0, 0, 0, 0, 0, 1, self.writer, 0];
        let (action, ids) = (
            b"\x0c\x01\0\0\0c\x05\x09\0",
            [self.target, 0, self.id, 0, state],
        );
        [
            &header[..],
            action,
            &[0x91, 0x06],
            &status.to_le_bytes(),
            &ids,
            fields,
        ]
        .concat()
    }
}

struct Line(UdpSocket);

impl Line {
    fn send(&self, request: Request<'_>) {
        self.0.send_to(&request.bytes(), "10.1.0.1:4840").unwrap();
    }

    /// Passes over the repeats of earlier responses.
    #[track_caller]
    fn expect(&self, response: &[u8]) {
        let mut buffer = [0; 1500];
        self.0
            .set_read_timeout(Some(Duration::from_millis(100)))
            .unwrap();
        wait_for(&format!("the response {response:02x?}"), || {
            loop {
                let len = self.0.recv(&mut buffer).ok()?;
                if buffer[..len] == *response {
                    return Some(());
                }
            }
        });
    }
}

#[test]
#[ignore = "needs root and the peers"]
fn a_responder_follows_the_tables_and_outlasts_a_restart() {
    let site = Site::new();
    let server = counting_server(&site);
    let config = responder(&site, "socket").with(SECURED).with(
        "connection.cell.address = 'opc.udp://localhost:4840'
         writer.method.dataset_message_content_mask = ['Status']
         writer_group.secured = { connection = 'cell', security_group = 'cell' }
         [writer.secured]
         writer_group = 'secured'
         dataset = 'Move'
         dataset_writer_id = 6
         execute.opcua_connection = 'plc'
         [writer.timely]
         writer_group = 'actions'
         dataset = 'Move'
         dataset_writer_id = 8
         execute = { opcua_connection = 'plc', max_request_age = '5s' }",
    );
    let installation = Installation::new();
    installation.write("cell.key", KEY);
    let mut gateway = Gateway::start_from(installation, &site, &config);
    gateway.wait_eq("/responders/method/state", "Operational");
    let (line, none) = (Line(site.cell.socket()), &b"\0\0"[..]);

    // Figure 27, with the request three times and then once more when all is over.
    (0..3).for_each(|_| line.send(USUAL));
    let result = USUAL.response(DONE, 0, b"\x02\0\x07\x2a\0\0\0\x0c\x02\0\0\0ba");
    (0..2).for_each(|_| line.expect(&result));
    line.send(Request {
        state: IDLE,
        fields: none,
        ..USUAL
    });
    line.expect(&USUAL.response(IDLE, 0, none));
    line.send(USUAL);
    gateway.wait_eq("/responders/method/repeats", 3);

    // One that takes a while, answered at its ResponseAddress.
    let slow = Request {
        id: 38,
        address: "opc.udp://10.1.0.2:5001",
        fields: b"\x02\0\x07\x16\0\0\0\x0c\x04\0\0\0slow",
        ..USUAL
    };
    let elsewhere = Line(site.cell.listen(5001));
    line.send(slow);
    elsewhere.expect(&slow.response(EXECUTING, 0, none));
    elsewhere.expect(&slow.response(DONE, 0, b"\x02\0\x07\x2c\0\0\0\x0c\x04\0\0\0wols"));

    for (id, fields, status) in [
        (40, &b"\x01\0\x07\x01\0\0\0"[..], 0x8076),
        (41, b"\x02\0\x01\x01\x0c\0\0\0\0", 0x8074),
        (42, b"\x02\0\x07", 0x8007),
    ] {
        let request = Request {
            id,
            fields,
            ..USUAL
        };
        line.send(request);
        line.expect(&request.response(DONE, status, none));
    }
    let other = Request { id: 50, ..USUAL };
    for (request, counter) in [
        (
            Request { target: 3, ..other },
            "responders/method/dropped/unknown_target",
        ),
        (
            Request {
                address: "opc.udp://10.2.0.2",
                ..other
            },
            "responders/method/dropped/response_address",
        ),
        (
            Request {
                nonce: Some(1),
                ..other
            },
            "responders/method/dropped/unknown_key",
        ),
        (
            Request { writer: 6, ..other },
            "responders/secured/dropped/insecure",
        ),
        (
            Request { writer: 8, ..other },
            "responders/timely/dropped/expired",
        ),
        (
            Request { writer: 9, ..other },
            "connections/cell/dropped/unmatched",
        ),
    ] {
        line.send(request);
        gateway.wait_eq(&format!("/{counter}"), 1);
    }
    let secured = Request {
        writer: 6,
        target: 1,
        nonce: Some(1),
        ..USUAL
    };
    let mut changed = secured.bytes();
    *changed.last_mut().unwrap() ^= 1;
    line.0.send_to(&changed, "10.1.0.1:4840").unwrap();
    gateway.wait_eq("/responders/secured/dropped/bad_signature", 1);
    line.send(secured);
    gateway.wait_eq("/responders/secured/succeeded", 1);

    // Neither a new control plane nor a new gateway carries one out again.
    signal(gateway.pid("controlplane"), Signal::KILL);
    gateway.wait_eq("/processes/controlplane/restarts", 1);
    for (request, restart) in [
        (USUAL, false),
        (
            Request {
                address: "",
                ..slow
            },
            true,
        ),
    ] {
        if restart {
            gateway.restart(&site, &config);
        }
        gateway.wait_eq("/responders/method/state", "Operational");
        line.send(request);
        line.expect(&request.response(DONE, 0x8084, none));
        line.send(secured);
        gateway.wait_eq("/responders/secured/dropped/replay", 1);
    }
    signal(gateway.pid("dataplane"), Signal::KILL);
    gateway.wait_eq("/processes/dataplane/restarts", 1);
    gateway.wait("/responders/method", |it| {
        line.send(Request {
            id: 60,
            fields: b"\x02\0\x07\x17\0\0\0\x0c\0\0\0\0",
            ..USUAL
        });
        it["succeeded"] == 1
    });
    assert_eq!(runs(&server, 4), [(2, 21), (1, 21), (2, 22), (2, 23)]);
}
