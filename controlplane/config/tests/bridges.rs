//! The OPC UA to DDS bridge, in the gateway XML and in TOML.

#![allow(clippy::unwrap_used)]

use std::fs;
use std::time::Duration;

use taktgate_config::Configuration;
use taktgate_control_plan::subscription::{Filter, ItemKind, Operand};
use taktgate_control_plan::{ControlPlan, Login, Node};

const XML: &str = include_str!("../../../examples/subscription/motor.xml");
const TOML: &str = include_str!("../../../examples/subscription/motor.toml");

fn load(files: &[&str]) -> Result<Configuration, String> {
    let directory = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| {
        fs::write(directory.path().join(name), text).unwrap();
        directory.path().join(name)
    };
    write(
        "motor.idl",
        include_str!("../../../examples/subscription/motor.idl"),
    );
    write("password", "\u{feff}s3cret \r\n");
    let paths = files
        .iter()
        .enumerate()
        .map(|(at, text)| write(&at.to_string(), text));
    Configuration::load(&Vec::from_iter(paths)).map_err(|errors| errors.to_string())
}

fn plan(files: &[&str]) -> ControlPlan {
    load(files)
        .unwrap_or_else(|errors| panic!("{errors}"))
        .control_plan()
        .clone()
}

#[track_caller]
fn edited(text: &str, old: &str, new: &str) -> String {
    assert!(text.contains(old), "no {old:?} to replace");
    text.replacen(old, new, 1)
}

/// What lies between two marks is replaced.
fn between(text: &str, open: &str, close: &str, new: &str) -> String {
    let (start, end) = (
        text.find(open).unwrap(),
        text.find(close).unwrap() + close.len(),
    );
    [&text[..start], new, &text[end..]].concat()
}

#[test]
fn toml_and_xml_in_any_namespace_give_the_same_plan() {
    let expected = plan(&[TOML]);
    let bare = edited(XML, r#" xmlns="http://www.omg.org/spec/DDS-OPCUA""#, "");
    let prefixed = XML
        .replace("xmlns=", "xmlns:g=")
        .replace('<', "<g:")
        .replace("<g:/", "</g:");
    let prefixed = prefixed.replace("<g:!", "<!").replace("<g:?", "<?");
    for xml in [XML, &bare, &prefixed] {
        assert_eq!(plan(&[xml]), expected);
    }
    let input = &expected.subscriptions["motor"].inputs[0];
    assert_eq!(
        (input.publishing_interval, input.items.len()),
        (Duration::from_millis(10), 6)
    );
    // Only a bridge uses the participant, so the data plane does not join.
    assert!(load(&[XML]).unwrap().plan().participants.is_empty());
}

#[test]
fn toml_adds_to_xml_and_a_secret_is_never_shown() {
    let site = "dds.plant.interface = 'eth2'\n\
        opcua_connection.plc = { user_name = 'u', password_file = 'password', timeout = '5s' }";
    let configuration = load(&[XML, site]).unwrap();
    let merged = configuration.control_plan();
    assert_eq!(*merged, plan(&[site, XML]));
    assert_eq!(
        merged.participants["plant"].interface.as_deref(),
        Some("eth2")
    );
    let Login::UserName { password, .. } = &merged.opcua_connections["plc"].login else {
        panic!("no login in {merged:?}");
    };
    assert_eq!(password.expose(), b"s3cret ");
    let shown = format!("{configuration:?}{}", configuration.routes());
    assert!(
        shown.contains("user \"u\"") && !shown.contains("s3cret") && !shown.contains("115, 51")
    );

    let errors = load(&[XML, "opcua_connection.plc.timeout = '6s'"]).unwrap_err();
    assert!(
        errors.contains("two different values") && errors.contains("<timeout>5000"),
        "{errors}"
    );
    for (text, secret) in [
        ("opcua_connection.plc.password = 'hunter2'", "hunter2"),
        (
            "opcua_connection.x.endpoint_url = 'opc.tcp://u:hunter2@h'",
            "hunter2",
        ),
    ] {
        let errors = load(&[XML, text]).unwrap_err();
        assert!(
            errors.contains("password_file") && !errors.contains(secret),
            "{errors}"
        );
    }
}

#[test]
fn filters_have_one_meaning_in_both_formats() {
    let element = |operator: &str, operands: &[&str]| {
        let operands = operands.iter().map(|it| format!("<element>{it}</element>"));
        let operands: String = operands.collect();
        format!(
            "<element><filter_operator>{operator}</filter_operator><filter_operands>{operands}</filter_operands></element>"
        )
    };
    let index = |at| format!("<element_operand><index>{at}</index></element_operand>");
    let clause = [
        element("OR_FILTER_OPERATOR", &[&index(2), &index(1)]),
        element(
            "OF_TYPE",
            &["<literal_operand><node_id>nsu=urn:a;i=5</node_id></literal_operand>"],
        ),
        element(
            "IN_LIST",
            &[
                "<simple_attribute_operand><browse_path>A/2:B</browse_path></simple_attribute_operand>",
                "<literal_operand><string_value>7</string_value></literal_operand>",
                "<literal_operand><value>0.5</value></literal_operand>",
            ],
        ),
    ];
    let clause = format!("<where_clause>{}</where_clause>", clause.concat());
    let xml = between(XML, "<where_clause>", "</where_clause>", &clause);
    let aggregate = "<aggregate_filter><aggregate_type><numeric_identifier>2342</numeric_identifier>\
        </aggregate_type><processing_interval>0.25e4</processing_interval></aggregate_filter>";
    let xml = between(
        &xml,
        "<datachange_filter>",
        "</datachange_filter>",
        aggregate,
    );
    let toml = edited(
        TOML,
        r#"{ greater_than_or_equal = [{ field = "Severity" }, 100] }"#,
        "{ or = [{ in_list = [{ field = 'A/2:B' }, '7', 0.5] }, { of_type.node_id = 'nsu=urn:a;i=5' }] }",
    );
    let aggregate =
        "aggregate_filter = { aggregate_type = 'Average', processing_interval = '2.5s' }";
    let toml = edited(&toml, "data_change_filter.deadband_value = 100", aggregate);
    let both = plan(&[&xml]);
    assert_eq!(both, plan(&[&toml]));
    let items = &both.subscriptions["motor"].inputs[0].items;
    assert!(matches!(
        &items[5].kind,
        ItemKind::Event {
            condition: Some(Operand::Element(11, _)),
            ..
        }
    ));
    let ItemKind::Data {
        filter: Some(Filter::Aggregate { aggregate_type, .. }),
        ..
    } = &items[0].kind
    else {
        panic!("no aggregate in {items:?}");
    };
    assert_eq!(*aggregate_type, Node::standard(2342));
}

#[test]
fn each_mistake_gives_one_error_at_its_line() {
    let mut failures = Vec::new();
    for case in include_str!("bridge_mistakes.txt").split("\n\n").skip(1) {
        let [edit, at, cause] = Vec::from_iter(case.lines())[..] else {
            panic!("malformed case: {case}");
        };
        let (format, edit) = edit.split_once(' ').unwrap();
        let (old, new) = edit.split_once(" =>").unwrap();
        let text = edited(
            if format == "xml" { XML } else { TOML },
            old,
            &new.trim().replace("; ", "\n"),
        );
        let errors = load(&[&text]).err().unwrap_or("accepted".into());
        let quoted = errors.lines().nth(2).unwrap_or_default();
        if errors.matches("error: ").count() != 1 || !errors.contains(cause) || !quoted.contains(at)
        {
            failures.push(format!("{case}\ngot:\n{errors}"));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

#[test]
fn a_where_clause_that_doubles_at_each_step_is_refused() {
    let element = |at: usize| {
        let next = format!(
            "<element><element_operand><index>{}</index></element_operand></element>",
            at + 1
        );
        format!(
            "<element><filter_operator>AND</filter_operator><filter_operands>{next}{next}</filter_operands></element>"
        )
    };
    let elements: String = (0..20).map(element).collect();
    let xml = edited(XML, "<where_clause>", &format!("<where_clause>{elements}"));
    assert!(
        load(&[&xml])
            .unwrap_err()
            .contains("this where clause is too large")
    );
}

#[test]
fn security_in_a_participants_qos_is_never_passed_over() {
    let with_qos = |qos: &str| {
        let end = format!("<participant_qos>{qos}</participant_qos></domain_participant>");
        load(&[&edited(XML, "</domain_participant>", &end)])
    };
    let with = |name: &str, value: &str| {
        let property = format!("<element><name>{name}</name><value>{value}</value></element>");
        with_qos(&format!("<property><value>{property}</value></property>"))
    };
    for foreign in [
        with("com.rti.serv.secure.authentication.ca_file", "ca.pem"),
        with_qos("<propertiesPolicy><name>dds.sec.auth.plugin</name></propertiesPolicy>"),
        with_qos("<property><element name='dds.sec.auth.identity_ca'/></property>"),
    ] {
        assert!(foreign.unwrap_err().contains("this form of security"));
    }
    let errors = with("dds.sec.auth.identity_ca", "file:ca.pem").unwrap_err();
    assert!(errors.contains("dds.plant.security has no `"), "{errors}");
    let errors = with("dds.sec.auth.private_key", "data:,hunter2").unwrap_err();
    assert!(
        errors.contains("names no file") && !errors.contains("hunter2"),
        "{errors}"
    );
    assert_eq!(
        with("a.b", "c").unwrap().warnings(),
        ["the property \"a.b\" has no effect"]
    );
}
