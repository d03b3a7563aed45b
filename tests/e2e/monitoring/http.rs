//! The metrics, the health checks and the page.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::process::Command;

use rustix::process::geteuid;
use taktgate_lab::Signal;

use super::{ADDRESS, config, connect, exchange, get, publish_as, wait_on_page};
use crate::harness::{
    Gateway, Installation, Program, Site, Stack, built, cross_with, signal, wait_for, wait_until,
};

const HOSTILE: &str = "<img id=pwned src=x>\x1b[2J\u{202e}\"\n";

#[test]
#[ignore = "needs root, the peers and promtool"]
fn the_metrics_count_what_crossed_and_the_checks_follow_the_data_plane() {
    let site = Site::new();
    let gateway = Gateway::start(&site, &config(&site));
    cross_with(&site, &gateway, "");
    publish_as(&site, HOSTILE);
    let metrics = wait_for("the counts in the metrics", || {
        let (_, text) = get(&site, "/metrics");
        let expected = [
            r#"taktgate_reader_forwarded_total{reader="Axis"} 12"#,
            r#"taktgate_writer_accepted_total{writer="Axis"} 12"#,
            r#"taktgate_connection_dropped_total{connection="cell",reason="unmatched"} 1"#,
            r#"taktgate_writer_group_state{writer_group="cycle",state="Operational"} 1"#,
            r#"taktgate_writer_group_send_error_seconds_bucket{writer_group="cycle",le="+Inf"}"#,
            "\ntaktgate_ready 1",
        ];
        (expected.iter().all(|line| text.contains(line))).then_some(text)
    });
    assert!(!metrics.contains("pwned"));
    let mut promtool = Command::new(built("bin/promtool"));
    let mut promtool = Program::start(None, promtool.args(["check", "metrics"]));
    let input = promtool.process.stdin.as_mut().unwrap();
    input.write_all(metrics.as_bytes()).unwrap();
    assert!(promtool.wait().success());

    assert_eq!(get(&site, "/ready").0, 200);
    signal(gateway.pid("dataplane"), Signal::STOP);
    let why = wait_for("/ready to fail", || match get(&site, "/ready") {
        (503, why) => Some(why),
        _ => None,
    });
    assert!(why.contains("data plane"), "{why}");
    assert_eq!(get(&site, "/live").0, 200);
    wait_until("/ready again", || get(&site, "/ready").0 == 200);
    let restarted = r#"taktgate_process_restarts_total{process="dataplane"} 1"#;
    assert!(get(&site, "/metrics").1.contains(restarted));
}

#[test]
#[ignore = "needs root"]
fn the_server_waits_for_its_port_bounds_its_clients_and_follows_a_reload() {
    let site = Site::new();
    let squatter = site.cell_port.ns.run(|| TcpListener::bind(ADDRESS));
    let gateway = Gateway::start(&site, &config(&site));
    wait_until("the warning", || {
        (gateway.program.log()).contains("cannot listen on 127.0.0.1:9840")
    });
    site.cell_port.close(squatter.unwrap().unwrap());

    assert_eq!(get(&site, "/../../etc/passwd").0, 404);
    let code = |request: &str| exchange(&site, request).map(|response| response.0);
    assert_eq!(code("POST /metrics HTTP/1.1\r\n\r\n"), Some(405));
    assert_eq!(code("\x16\x03\x01\x00\r\n\r\n"), Some(400));
    let long = format!("GET /live HTTP/1.1\r\nA: {}\r\n\r\n", "a".repeat(100_000));
    assert!(matches!(code(&long), Some(431) | None));

    let idle = Vec::from_iter((0..100).map(|_| connect(&site, ADDRESS).unwrap()));
    assert_eq!(get(&site, "/metrics").0, 200);
    idle[0].set_nonblocking(true).unwrap();
    assert_eq!((&idle[0]).read(&mut [0]).unwrap(), 0);

    let moved = config(&site).with("http.listen = 'localhost:9841'");
    gateway.reload(&moved, "http://127.0.0.1:9841/");
    assert!(connect(&site, ADDRESS).is_none() && connect(&site, "127.0.0.1:9841").is_some());
}

/// The page as Chromium has it after a few rounds of its script.
fn rendered(site: &Site) -> String {
    let profile = Installation::new();
    let mut chromium = Command::new("chromium");
    chromium.args(
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
         --disable-component-update --disable-sync --virtual-time-budget=4000 --dump-dom"
            .split(' '),
    );
    chromium.args(geteuid().is_root().then_some("--no-sandbox"));
    chromium.arg(format!("--user-data-dir={}", profile.path("").display()));
    chromium.arg(format!("http://{ADDRESS}/"));
    let output = site.cell_port.ns.run(|| chromium.output()).unwrap();
    String::from_utf8(output.expect("tests/run installs Chromium").stdout).unwrap()
}

#[test]
#[ignore = "needs root, the peers and Chromium"]
fn the_page_shows_routes_peers_and_plots_and_a_hostile_name_as_text() {
    let site = Site::new();
    let config = config(&site).with("writer.Axis.from.reliability = 'reliable'");
    let gateway = Gateway::start(&site, &config);
    let _reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "");
    let _best_effort = Stack::Cyclone.start(&site.plant, "write --dataset Axis --topic out/Axis");
    wait_on_page(&site, "/writers/Axis/dds/incompatible", |it| {
        it.as_object().is_some_and(|all| !all.is_empty())
    });
    publish_as(&site, HOSTILE);
    wait_on_page(&site, "/connections/cell/unmatched/0", |_| true);

    let page = rendered(&site);
    for text in [
        ">Forwarding<",
        ">in/Axis<",
        "DDS plant · 1 matched",
        "writer in cycle",
        "does not match",
        "Cyclone",
        "Send error of cycle",
        " missed · Operational",
        "src=\"timeline.svg",
        "&lt;img id=pwned src=x&gt;",
    ] {
        assert!(page.contains(text), "no {text} in\n{page}");
    }
    assert!(get(&site, "/timeline.svg").1.contains("cycle"));
    let terminal = gateway.installation.output(None, &["status"]);
    assert!(terminal.contains("pwned"));
    assert!(!page.contains("<img id") && !page.contains("NaN") && !page.contains("undefined"));
    for shown in [page, terminal, gateway.program.log()] {
        assert!(!shown.contains(['\x1b', '\u{202e}']));
    }
}
