//! veth has no launch time, but the kernel checks the metadata's place all the same.

use std::net::Ipv4Addr;
use std::time::Duration;

use taktgate_lab::{End, Namespace, veth};

use super::Filter;
use crate::{Listen, MacAddress};

#[test]
#[ignore = "needs root"]
fn a_frame_with_a_launch_time_leaves_whole() {
    let namespace = Namespace::new().unwrap();
    let end = |name, host| End::new(&namespace, name, Ipv4Addr::new(10, 0, host, 1), 24);
    veth(end("near0", 1), end("far0", 2)).unwrap();
    let exchange = || {
        let mac = MacAddress([1, 0, 0x5e, 0, 0, 1]);
        let far = Filter::attach("far0", &[Listen::Ethernet { mac, vlan: None }]).unwrap();
        let near = Filter::attach("near0", &[]).unwrap();
        let ((mut rx, _), (_, mut tx)) = (far.open(0).unwrap(), near.bind(0, true, true).unwrap());
        let payload: Vec<u8> = (0..100).collect();
        let frame = [&mac.0[..], &[2; 6], &[0xb6, 0x2c], &payload].concat();
        // Before, at and after the place that the metadata needs it in.
        for start in [18, 24, 50] {
            let (chunk, bytes) = (tx.take().unwrap(), start..start + frame.len());
            tx.chunk(chunk)[bytes.clone()].copy_from_slice(&frame);
            tx.queue_for(chunk, bytes, 1);
            tx.kick();
            rx.wait(Duration::from_secs(30));
            assert_eq!(rx.receive(2, |arrived| assert_eq!(arrived, frame)), 1);
        }
    };
    namespace.run(exchange).unwrap();
}
