//! ROS 2 mode, against Cyclone with the names and types that ROS 2 gives DDS.

use std::fs;

use serde_json::json;

use crate::harness::uadp::{BODY_AT, Header, Message};
use crate::harness::{Axis, Capture, Config, Echo, Frame, Gateway, Installation, Site};

const MESSAGE: &str =
    "std_msgs/Header header\nuint32 counter\nfloat64[2] position\nbool enabled true\n";
const IN_DDS: &str = "
    module builtin_interfaces { module msg { module dds_ {
      @final struct Time_ { int32 sec; uint32 nanosec; }; }; }; };
    module std_msgs { module msg { module dds_ {
      @final struct Header_ { builtin_interfaces::msg::dds_::Time_ stamp; string frame_id; }; }; }; };
    module cell_msgs { module msg { module dds_ {
      @final struct Joint_ {
        std_msgs::msg::dds_::Header_ header; uint32 counter; double position[2]; boolean enabled;
      }; }; }; };";
const DERIVED: &str = "module cell_msgs { module msg { module dds_ {
    @final struct Axis_ { uint32 counter; double position; @key uint16 axis; boolean enabled; }; }; }; };";

#[test]
#[ignore = "needs root and the peers"]
fn messages_and_derived_types_cross_under_ros_2_names() {
    let (site, installation) = (Site::new(), Installation::new());
    fs::create_dir_all(installation.path("cell_msgs/msg")).unwrap();
    installation.write("cell_msgs/msg/Joint.msg", MESSAGE);
    installation.write("joint.idl", IN_DDS);
    installation.write("axis.idl", DERIVED);
    let config = Config::new(&site, "auto").both_ways(&["Axis"]).with(
        "types = ['cell_msgs/msg/Joint.msg']
         dds.plant.ros2 = true
         reader.plain.connection = 'cell'
         reader.plain.dataset = 'Axis'
         reader.plain.to = { dds = 'plant', topic = 'plain', type_name = 'cell_msgs/Axis' }
         writer.Axis.from = { topic = '/out', type = 'cell_msgs/Joint', map = { position = 'position[1]', id = 4 } }
         [reader.Axis.to]
         topic = '/cell/joint'
         type = 'cell_msgs/msg/Joint'
         members.receive_timestamp = 'header.stamp'
         map = { 'position[1]' = 'position', header.frame_id = { constant = 'base' } }"
            ,
);
    let gateway = Gateway::start_from(installation, &site, &config);
    let path = |file| gateway.installation.path(file);
    let joint = Echo::start(
        &site.plant,
        &path("joint.idl"),
        &["rt/cell/joint", "rt/out"],
    );
    let plain = Echo::start(&site.plant, &path("axis.idl"), &["rt/plain"]);
    for route in ["readers/Axis", "readers/plain", "writers/Axis"] {
        gateway.wait_eq(&format!("/{route}/dds/matched"), 1);
    }
    let (capture, axis) = (Capture::start(&site.cell), Axis::new(6));
    let mut message = Message::axis(6);
    message.send(&site.cell.socket());

    let sample = &joint.sample(0)["value"];
    assert_eq!(sample["header"]["frame_id"], "base");
    assert!(sample["header"]["stamp"]["sec"].as_i64() > Some(1_700_000_000));
    assert_eq!(
        (&sample["counter"], &sample["enabled"]),
        (&json!(axis.counter), &json!(axis.enabled))
    );
    assert_eq!(sample["position"], json!([0.0, axis.position]));
    assert_eq!(plain.sample(0)["value"]["position"], axis.position);
    let is_sample = |frame: &Frame| Header::parse(&frame.payload).is_some_and(|it| it.valid);
    message.fields[2] = vec![5, 4, 0];
    assert_eq!(
        capture.at_least(1, is_sample)[0].payload[BODY_AT + 2..],
        message.fields.concat()
    );
}
