//! A PriorityLabel shows on the wire.

use crate::harness::{Capture, Config, Frame, Gateway, Inbound, Outbound, Site};

on_each_backend!(uadp_over_udp, uadp_over_ethernet, dds_samples);

const TABLE: &str = "priority.'opc.qos.lbl://high' = { pcp = 6, dscp = 46 }
                     priority.'opc.qos.lbl://medium' = { pcp = 3, dscp = 26 }";

/// The gateway's UADP frames, while a subscriber reads them.
fn uadp_frames(io: &str, url: &str) -> Vec<Frame> {
    let site = Site::new();
    let config = Config::new(&site, io).outbound(&["Axis"]).with(&format!(
        "{TABLE}
         connection.cell.address = '{url}'
         writer_group.cycle.priority_label = 'opc.qos.lbl://high'"
    ));
    let capture = Capture::start(&site.cell);
    let gateway = Gateway::start(&site, &config);
    let outbound = Outbound {
        uadp: &format!("--url {url}"),
        ..Outbound::AXIS
    };
    outbound.cross(&site, &gateway);
    capture.at_least(10, Frame::is_uadp)
}

fn uadp_over_udp(io: &str) {
    for frame in uadp_frames(io, "opc.udp://239.0.0.1:4840") {
        assert_eq!((frame.tag, frame.ip.unwrap().dscp), (Some((0, 6)), 46));
    }
}

fn uadp_over_ethernet(io: &str) {
    for frame in uadp_frames(io, "opc.eth://01-00-5e-00-00-01:100") {
        assert_eq!(frame.tag, Some((100, 6)));
    }
}

fn dds_samples(io: &str) {
    let site = Site::new();
    let config = Config::new(&site, io)
        .inbound(&["Axis"])
        .with(TABLE)
        .with("reader.Axis.to.priority_label = 'opc.qos.lbl://medium'");
    let gateway = Gateway::start(&site, &config);
    let capture = Capture::start(&site.plant);
    Inbound::AXIS.cross(&site, &gateway);

    // Until the peer's MAC address is known, frames leave by the kernel, which adds no tag.
    let frames = capture.at_least(1, Frame::has_sample);
    assert_eq!(frames.last().unwrap().tag, Some((0, 3)));
    for frame in frames {
        assert_eq!(frame.ip.unwrap().dscp, 26);
    }
}
