//! ROS 2 messages.

use crate::{assert_types, load};

const COMMON: &str = "module builtin_interfaces { module msg { @final struct Time { int32 sec; \
    uint32 nanosec; }; }; }; module std_msgs { module msg { @final struct Header { \
    builtin_interfaces::msg::Time stamp; string frame_id; }; }; };";

#[test]
fn a_message_finds_those_that_it_uses() {
    let state = "# The arm's state\nuint8 IDLE=0\nstring NAME = it's here\n\nstd_msgs/Header header\n\
        Joint[<=6] joints  # of this package\ngeo/Point[2] ends\nfar/msg/Nothing[] rest\n\
        string<=8[] names\nstring label \"a # b\"\nstring other 'c'\nbool on True\n\
        float64 gain 1\nint16 offset -010\nchar letter\nbyte raw\nint32[] samples [1, 2]\n";
    let files = [
        ("arm-1.0/msg/State.msg", state),
        ("arm-1.0/package.xml", "<package><name>arm</name></package>"),
        ("arm-1.0/msg/Joint.msg", "Float32 angle"),
        (
            "geo/msg/Point.idl",
            "module geo { module msg { struct Point { double x; }; }; };",
        ),
        ("elsewhere/far/msg/Nothing.msg", ""),
    ];
    let plain = r#"module geo { module msg { @final struct Point { double x; }; }; };
        module far { module msg { @final struct Nothing {
          uint8 structure_needs_at_least_one_member; }; }; };
        module arm { module msg { @final struct Joint { float angle; }; @final struct State {
          std_msgs::msg::Header header; sequence<Joint, 6> joints; geo::msg::Point ends[2];
          sequence<far::msg::Nothing> rest; sequence<string<8> > names;
          @default("a # b") string label; @default("c") string other; @default(TRUE) boolean on;
          @default(1.0) double gain; @default(-10) int16 offset; uint8 letter; octet raw;
          sequence<int32> samples; }; }; };"#;
    let library = load(&files, 1).unwrap();
    assert_types(&library, &format!("{COMMON} {plain}"));
    assert!(library.warnings[0].contains("Nothing.msg:1: the file is empty"));
    assert!(
        library.warnings[1]
            .ends_with("State.msg:17: the default of a collection or struct is ignored")
    );
    for name in [
        "arm/State",
        "arm/msg/State",
        "arm::msg::dds_::State_",
        "::Arm.msg.state",
    ] {
        assert_eq!(library.get(name).unwrap().name(), Some("arm::msg::State"));
    }
}

#[test]
fn generated_idl_is_read_without_guards() {
    let file = |name: &str, more: &str| {
        format!(
            "#include \"std_msgs/msg/Header.idl\"\n{more}\nmodule p {{ module msg {{\n\
             typedef double double__9[9];\nmodule {name}_Constants {{ const uint8 A = 1; }};\n\
             struct {name} {{ @verbatim (language=\"comment\", text=\n\"a\" \"\\n\"\n\"b\")\n\
             std_msgs::msg::Header header; @default (value=0.5) double w; double__9 map; }}; }}; }};"
        )
    };
    let files = [
        (
            "p/msg/Imu.idl",
            file("Imu", "#include \"p/msg/String.idl\""),
        ),
        ("p/msg/String.idl", file("String", "")),
    ];
    let members = "{ std_msgs::msg::Header header; @default(0.5) double w; double__9 _map; };";
    let plain = format!(
        "{COMMON} module p {{ module msg {{ typedef double double__9[9]; \
         @final struct Imu {members} @final struct _String {members} }}; }};"
    );
    assert_types(&load(&files, 2).unwrap(), &plain);
}
