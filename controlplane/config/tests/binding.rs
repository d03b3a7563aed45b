//! Users' DDS types on routes, and ROS 2.

#![allow(clippy::unwrap_used)]

mod common;

use std::fs;

use common::{edited, load};
use taktgate_config::Configuration;
use taktgate_plan::plan::{Literal, Mapped, Reliability, Representation};

const IDL: &str = "module m {
    @final struct Goal { double target; boolean enable; };
    @mutable struct Wide { Goal goal; @key string<8> frame; uint32 quality; float gains[2]; };
    @final struct Narrow { float target; boolean enable; };
    @final struct Typo { double targt; boolean enable; };
    struct Tree { sequence<Tree> children; };
    enum Mode { OFF };
};";
const TO: &str = r#"dataset = "Axis" => dataset = "Command"
    topic = "cell/axis" => topic = "/cell/axis","#;
const FROM: &str = r#"topic = "cell/command" => topic = "/cell/command","#;
/// A writer with no dataset, whose `from` is yet to be closed.
const IMPLIED: &str = "[writer.third] writer_group = 'motion'; dataset_writer_id = 3; from = { dds = 'plant', topic = 'third'";

fn with_types(edits: &str) -> Result<Configuration, String> {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("m.idl");
    fs::write(&path, IDL).unwrap();
    load(&[edited(edits), format!("types = [{path:?}]")])
}

#[test]
fn a_map_has_paths_and_constants_in_any_toml_form() {
    let map = "{ goal.target = 'target', frame = { constant = 'base' }, gains = [1, 0.5] }";
    let edits = format!("{TO} type = 'm::Wide', map = {map}, members.status = 'quality'");
    let configuration = with_types(&edits).unwrap();
    let to = configuration.plan().readers[0].to.clone().unwrap();
    let expected = [
        ("frame", Mapped::Constant(Literal::Text("base".into()))),
        ("gains[0]", Mapped::Constant(Literal::Integer(1))),
        (
            "gains[1]",
            Mapped::Constant(Literal::Float(0.5_f64.to_bits())),
        ),
        ("goal.target", Mapped::Path("target".into())),
    ];
    let mut map = to.endpoint.binding.unwrap().map.unwrap();
    map.sort_by(|a, b| a.0.cmp(&b.0));
    assert_eq!(
        map,
        expected.map(|(path, mapped)| (path.to_owned(), mapped))
    );
    assert_eq!(to.representation, Representation::Xcdr2);

    let by_name = with_types(&format!("{TO} type = 'm::Goal'")).unwrap();
    let to = by_name.plan().readers[0].to.as_ref().unwrap();
    assert_eq!(to.representation, Representation::Xcdr1);
}

#[test]
fn a_writer_with_no_dataset_gets_that_of_its_type_or_learns() {
    let third = |more: &str| {
        let configuration = with_types(&format!("{IMPLIED}{more} }}")).unwrap();
        let plan = configuration.plan();
        let writer = plan.writer_groups[0].messages[0].writers.last().unwrap();
        let fields = plan.datasets[writer.dataset].fields.iter();
        let names: Vec<_> = fields.map(|field| field.name.clone()).collect();
        (names.join(" "), writer.from.dds().unwrap().learns)
    };
    let typed = third(", type = 'm::Wide', members.status = 'quality'");
    assert_eq!(typed, ("goal.target goal.enable frame gains".into(), false));
    assert_eq!(third(""), (String::new(), true));
}

#[test]
fn ros2_has_its_own_names_and_defaults() {
    let edits = format!(
        "{TO} ros2 = true, type_name = 'cell_msgs/Goal'\n{FROM} ros2 = true, type = 'm::Goal'"
    );
    let configuration = with_types(&edits).unwrap();
    let plan = configuration.plan();
    let to = &plan.readers[0].to.as_ref().unwrap().endpoint;
    let from = &plan.writer_groups[0].messages[0].writers[0]
        .from
        .dds()
        .unwrap()
        .endpoint;
    assert_eq!(
        [&*to.topic, &from.topic],
        ["rt/cell/axis", "rt/cell/command"]
    );
    assert_eq!(to.type_name.as_deref(), Some("cell_msgs::msg::dds_::Goal_"));
    assert_eq!(from.type_name.as_deref(), Some("m::msg::dds_::Goal_"));
    assert_eq!(from.qos.reliability, Reliability::Reliable);
}

#[test]
fn a_mismatch_names_the_member_and_says_what_to_do() {
    for (edits, expected) in [
        (
            format!("{TO} type = 'm::Narrow'"),
            &["field \"target\" (Double) does not fit member \"target\" (float)"][..],
        ),
        (
            format!("{TO} type = 'm::Typo'"),
            &["no member \"target\"", "map = { \"targt\" = \"target\" }"],
        ),
        (
            format!("{FROM} type = 'm::Typo'"),
            &[
                "field \"target\" (Double) gets no value",
                "\"target\" = \"targt\"",
            ],
        ),
        (
            format!("{TO} type = 'm::Gaol'"),
            &["unknown DDS type", "did you mean \"m::Goal\"?"],
        ),
        (format!("{TO} type = 'm::Mode'"), &["is not a struct"]),
        (format!("{TO} map = {{}}"), &["add `type"]),
        (
            format!("{TO} type = 'm::Wide', map.goal.traget = 'target'"),
            &[
                "member \"goal\" (m::Goal) has no member \"traget\"",
                "did you mean \"target\"?",
            ],
        ),
        (
            format!("{TO} type = 'm::Wide', map.quality = -1"),
            &["member \"quality\" (uint32) cannot hold -1"],
        ),
        (
            format!("{TO} type = 'm::Wide', map.quality = 1, members.status = 'quality'"),
            &["bound twice"],
        ),
        (
            format!(
                "{TO} type = 'm::Wide', members.publisher_id = {{ name = 'frame', key = true }}"
            ),
            &["your type says"],
        ),
        (
            format!("{IMPLIED}, type = 'm::Tree' }}"),
            &["can be no field", "give the writer a `dataset`"],
        ),
        (
            format!("{TO} ros2 = true"),
            &["\"Command\" is not the name of a ROS 2 message"],
        ),
        (
            format!("{IMPLIED}, ros2 = true }}\n'third' => 'a/3rd'"),
            &["cannot be the name of a ROS 2 topic"],
        ),
    ] {
        let errors = with_types(&edits).err().unwrap_or_default();
        assert_eq!(errors.matches("error: ").count(), 1, "{edits}\n{errors}");
        assert!(expected.iter().all(|it| errors.contains(it)), "{errors}");
    }
}
