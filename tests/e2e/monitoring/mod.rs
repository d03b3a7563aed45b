//! What a gateway shows to those who watch it, and how it is installed.

mod http;
mod install;
mod logs;

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use serde_json::Value;

use crate::harness::{Config, GROUP, Installation, Site, wait_for};

const BINARY: &str = env!("CARGO_BIN_EXE_taktgate");
/// On the loopback of the gateway's namespace.
const ADDRESS: &str = "127.0.0.1:9840";

fn config(site: &Site) -> Config {
    let routes = Config::new(site, "socket").both_ways(&["Axis"]);
    routes.with("reader.Axis.message_receive_timeout = '3s'\n[http]")
}

/// For tests that choose the gateway's environment or its standard error.
fn run_command(installation: &Installation, config: &Config) -> Command {
    installation.write("gateway.toml", &config.to_string());
    let mut command = Command::new(BINARY);
    command.arg("run").arg(installation.path("gateway.toml"));
    command.env("TAKTGATE_STATE_DIR", installation.path("state"));
    command.env("TAKTGATE_LOG", "info");
    command
}

fn connect(site: &Site, address: &str) -> Option<TcpStream> {
    let stream = site.cell_port.ns.run(|| TcpStream::connect(address));
    stream.unwrap().ok()
}

/// The status code and the body, or `None` if the gateway closed the connection without them.
fn exchange(site: &Site, request: &str) -> Option<(u16, String)> {
    let mut stream = wait_for("the HTTP server", || connect(site, ADDRESS));
    let mut response = Vec::new();
    // A server that refuses a request need not read all of it.
    let _ = stream.write_all(request.as_bytes());
    let _ = stream.read_to_end(&mut response);
    let response = String::from_utf8(response).unwrap();
    let (head, body) = response.split_once("\r\n\r\n")?;
    Some((head[9..12].parse().unwrap(), body.into()))
}

fn get(site: &Site, path: &str) -> (u16, String) {
    exchange(site, &format!("GET {path} HTTP/1.1\r\nHost: x\r\n\r\n")).unwrap()
}

/// Waits until the member of the status at `pointer`, as the page gets it, satisfies `holds`.
#[track_caller]
fn wait_on_page(site: &Site, pointer: &str, holds: impl Fn(&Value) -> bool) -> Value {
    wait_for(pointer, || {
        let snapshot: Value = serde_json::from_str(&get(site, "/snapshot.json").1).ok()?;
        snapshot["status"].pointer(pointer).cloned().filter(&holds)
    })
}

/// Sends an empty key frame under a PublisherId that no reader takes.
fn publish_as(site: &Site, publisher: &str) {
    let length = u32::try_from(publisher.len()).unwrap().to_le_bytes();
    let frame = [&[0x91, 0x04], &length[..], publisher.as_bytes(), &[1, 0, 0]].concat();
    site.cell.socket().send_to(&frame, GROUP).unwrap();
}
