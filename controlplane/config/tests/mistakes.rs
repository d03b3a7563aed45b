//! What a user is told about a wrong configuration.

#![allow(clippy::unwrap_used)]

mod common;

use common::{CELL, edited, load};
use taktgate_config::Configuration;
use taktgate_plan::link::Failure;

/// The `line:column` of the first `needle`.
fn position(text: &str, needle: &str) -> String {
    let head = &text[..text.find(needle).unwrap()];
    let column = head.rsplit('\n').next().unwrap().chars().count() + 1;
    format!("{}:{column}", head.matches('\n').count() + 1)
}

fn count(errors: &str) -> usize {
    errors.lines().filter(|l| l.starts_with("error: ")).count()
}

#[test]
fn each_mistake_gives_one_error_with_its_place_cause_and_hint() {
    let mut failures = Vec::new();
    let files = [
        include_str!("mistakes.txt"),
        include_str!("flow_mistakes.txt"),
        include_str!("broker_mistakes.txt"),
        include_str!("dtls_mistakes.txt"),
        include_str!("variable_mistakes.txt"),
    ];
    for case in files.iter().flat_map(|it| it.split("\n\n").skip(1)) {
        let lines: Vec<_> = case.lines().filter(|l| !l.starts_with('#')).collect();
        let [edits @ .., at, cause, help] = &lines[..] else {
            panic!("malformed case: {case}");
        };
        let text = edited(&edits.join("\n"));
        let place = position(&text, at.strip_prefix("at ").unwrap());
        let errors = load(&[&text]).err().unwrap_or("accepted\n\n\n".into());
        let shown: Vec<_> = errors.lines().collect();
        let hint = shown[shown.len() - 1].split_once("= help: ");
        if !(count(&errors) == 1
            && shown[0].contains(cause.strip_prefix("cause ").unwrap())
            && shown[1].ends_with(&format!("0.toml:{place}"))
            && hint.is_some_and(|(_, hint)| hint.contains(help.strip_prefix("help ").unwrap())))
        {
            failures.push(format!("{case}\nexpected at {place}, got:\n{errors}"));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

#[test]
fn a_contradiction_shows_both_files() {
    let errors = load(&[CELL, "[connection.cell]\npublisher_id = 800\n"]).unwrap_err();
    let lines = errors.lines().map(|line| match line.split_once("┌─ ") {
        Some((gutter, path)) => format!("{gutter}┌─ {}", path.rsplit('/').next().unwrap()),
        None => line.to_owned(),
    });
    assert_eq!(
        lines.collect::<Vec<_>>(),
        [
            "error: `connection.cell.publisher_id` has two different values",
            "   ┌─ 1.toml:2:16",
            " 2 │ publisher_id = 800",
            "   │                ^^^",
            "   ┌─ 0.toml:21:16",
            "21 │ publisher_id = 7",
            "   │                ^ the other value",
            "   = help: files merge and none overrides another, so remove one of the two",
        ]
    );
}

#[test]
fn independent_mistakes_are_all_shown_in_the_order_of_the_file() {
    let text = edited(
        r#"pcp = 6 => pcp = 8
        "Boolean" => "Bool"
        dataset = "Axis" => dataset = "Axes"
        topic = "cell/axis" => topik = "cell/axis"
        "1ms" => "1 fortnight"
        dds = "plant", topic = "cell/second" => dds = "plan", topic = "cell/second""#,
    );
    let errors = load(&[text]).unwrap_err();
    let causes: Vec<_> = errors.lines().filter(|l| l.starts_with("error")).collect();
    assert_eq!(causes.len(), 6, "{errors}");
    let words = ["8 is", "Bool", "Axes", "topik", "fortnight", "\"plan\""];
    for (cause, word) in causes.iter().zip(words) {
        assert!(cause.contains(word), "{errors}");
    }
}

#[test]
fn mistakes_past_the_twentieth_are_counted() {
    let keys: String = (0..25).map(|n| format!("key{n} = 1\n")).collect();
    let errors = load(&[format!("[dds.plant]\n{keys}")]).unwrap_err();
    assert_eq!(count(&errors), 20);
    assert!(errors.ends_with("and 5 more, not shown"), "{errors}");
}

#[test]
fn a_payload_header_counts_up_to_255_writers() {
    let with = |count: u16| {
        let writers = (3..=count).map(|id| {
            format!(
                "[writer.w{id}]\nwriter_group = 'motion'\ndataset = 'Command'\n\
                 dataset_writer_id = {id}\nfrom = {{ dds = 'plant', topic = 't' }}\n"
            )
        });
        load(&[edited("periodic-fixed => dynamic"), writers.collect()])
    };
    with(255).unwrap();
    let errors = with(256).unwrap_err();
    assert!(errors.contains("up to 255") && errors.contains("[writer.w256]"));
}

#[test]
fn a_missing_file_is_named() {
    let errors = Configuration::load(&["no/such.toml".into()]).unwrap_err();
    assert!(errors.to_string().contains("cannot read no/such.toml"));
}

#[test]
fn a_failure_on_the_host_is_placed_at_its_setting_or_else_its_table() {
    let configuration = load(&[CELL]).unwrap();
    let explain = |setting: &[&str]| {
        let failure = Failure {
            message: "no good".into(),
            bad_configuration: true,
            setting: setting.iter().map(|&part| part.to_owned()).collect(),
        };
        configuration.explain(&failure).to_string()
    };
    for (setting, needle) in [
        (&["dds", "plant", "interface"][..], "\"eth2\""),
        (&["dds", "plant", "domain"], "plant]"),
        (&["dds", "plant"], "plant]"),
        (&["reader", "axis", "to", "topic"], "\"cell/axis\""),
    ] {
        let shown = explain(setting);
        let place = format!("0.toml:{}\n", position(CELL, needle));
        assert!(shown.starts_with("error: no good\n") && shown.contains(&place));
    }
    assert_eq!(explain(&[]), "error: no good");
    assert_eq!(explain(&["dataplane", "cores"]), "error: no good");
}
