//! `check`, `status` and `demo`, and the exit statuses.

use std::fs;
use std::path::Path;

use crate::harness::{Capture, Config, Gateway, Installation, Site};

#[test]
fn every_example_passes_check() {
    let examples = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("examples")).unwrap();
    let files: Vec<_> = examples
        .map(|entry| entry.unwrap().path().display().to_string())
        .filter(|path| path.ends_with(".toml"))
        .collect();
    assert!(!files.is_empty());
    let installation = Installation::new();
    for file in files {
        let mut check = installation.start(None, &["check", &file]);
        assert!(check.wait().success());
        assert!(!check.lines().is_empty());
    }
}

const MISSPELT_LABEL: &str = r#"[priority."opc.qos.lbl://high"]
pcp = 6

[dds.plant]
interface = "lo"
priority_label = "opc.qos.lbl://hihg"
"#;

const MISSPELT_KEY: &str = "[dataplane]
wait = \"spin\"
coers = [0]
";

#[test]
fn a_configuration_mistake_gives_file_line_cause_and_hint() {
    let installation = Installation::new();
    for (text, expected) in [
        (MISSPELT_LABEL, ["cell.toml:6", "hihg", "lbl://high"]),
        (MISSPELT_KEY, ["cell.toml:3", "coers", "cores"]),
    ] {
        installation.write("cell.toml", text);
        for command in ["check", "run"] {
            let mut program = installation.start(None, &[command, "cell.toml"]);
            assert_eq!(program.wait().code(), Some(78));
            let log = program.log();
            let (_, hint) = log.split_once("help").unwrap();
            let [place, cause, suggestion] = expected;
            assert!(log.contains(place) && log.contains(cause) && hint.contains(suggestion));
        }
    }
}

#[test]
fn wrong_usage_and_a_missing_gateway_have_their_own_statuses() {
    let installation = Installation::new();
    for (arguments, status) in [(&["run"][..], 2), (&["status", "--json"], 1)] {
        let mut program = installation.start(None, arguments);
        assert_eq!(program.wait().code(), Some(status));
        assert!(!program.log().is_empty());
    }
}

#[test]
#[ignore = "needs root"]
fn status_names_the_routes_and_the_back_end() {
    let site = Site::new();
    let config = Config::new(&site, "socket").inbound(&["Axis"]);
    let gateway = Gateway::start(&site, &config.outbound(&["Scalars"]));
    let mut status = gateway.installation.start(None, &["status"]);
    assert!(status.wait().success());
    let text = status.lines().join("\n");
    for word in ["Axis", "Scalars", "cycle", "cell0", "socket"] {
        assert!(text.contains(word), "{word} is missing");
    }
}

/// Runs the demo on a host with one link, which must stay silent, and returns what it printed.
fn demo(installation: &Installation) -> String {
    let site = Site::one_link();
    let capture = Capture::start(&site.cell);
    let links = || site.cell_port.run("ip", &["link"]);
    let links_before = links();

    let mut demo = installation.start(Some(&site.cell_port.ns), &["demo", "--duration", "2s"]);
    assert!(demo.wait().success());
    assert!(installation.processes().is_empty());
    assert_eq!(installation.files(), ["taktgate"]);
    assert_eq!(links(), links_before);
    let leaked = capture.finish(|frame| frame.is_from(&site.cell_port));
    assert!(leaked.is_empty(), "{leaked:?}");
    demo.lines().join("\n").to_lowercase()
}

#[test]
#[ignore = "needs root"]
fn the_demo_uses_af_xdp_as_root() {
    let output = demo(&Installation::copied());
    assert!(
        output.contains("af_xdp") && output.contains("p99"),
        "{output}"
    );
}

#[test]
#[ignore = "needs root"]
fn the_demo_stays_on_loopback_for_an_ordinary_user() {
    let output = demo(&Installation::unprivileged());
    assert!(
        output.contains("loopback") && output.contains("p99"),
        "{output}"
    );
}
