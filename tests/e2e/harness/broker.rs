//! Mosquitto and its clients, and what all brokers share.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use serde_json::Value;
use taktgate_lab::Signal;
use tempfile::TempDir;

use super::{Program, Station, wait_until};

/// A file of `tests/peers/brokers`.
pub(crate) fn script(name: &str) -> PathBuf {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/brokers")).join(name)
}

/// A broker's working directory, with the files of `tests/peers/brokers/certificates`.
pub(crate) struct Home {
    directory: TempDir,
    station: Station,
}

impl Home {
    pub(crate) fn new(station: &Station) -> Self {
        let home = Self {
            directory: TempDir::new().unwrap(),
            station: station.clone(),
        };
        home.run(Command::new(script("certificates")).arg(station.address.to_string()));
        home
    }

    pub(crate) fn path(&self, file: &str) -> PathBuf {
        self.directory.path().join(file)
    }

    pub(crate) fn write(&self, file: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        fs::write(self.path(file), bytes).unwrap();
        self.path(file)
    }

    pub(crate) fn start(&self, command: &mut Command) -> Program {
        command.env("PYTHONDONTWRITEBYTECODE", "1");
        Program::start(Some(&self.station.ns), command.current_dir(&self.directory))
    }

    /// Runs a command that must succeed.
    #[track_caller]
    pub(crate) fn run(&self, command: &mut Command) -> Program {
        let mut program = self.start(command);
        assert!(program.wait().success(), "{command:?} failed");
        program
    }
}

/// It lets anybody in on port 1883, and keeps its sessions over a restart.
pub(crate) struct Mosquitto {
    pub(crate) home: Home,
    program: Option<Program>,
}

/// A message as `mosquitto_sub` saw it in MQTT 5.
#[derive(Debug, Clone)]
pub(crate) struct Heard {
    pub(crate) topic: String,
    pub(crate) qos: u8,
    pub(crate) retain: bool,
    pub(crate) content_type: String,
    pub(crate) expiry: Option<u32>,
    /// `NAME:VALUE` for each User Property.
    pub(crate) properties: String,
    pub(crate) body: Vec<u8>,
}

impl Heard {
    const FORMAT: &str = "%t\\t%q\\t%r\\t%C\\t%E\\t%P\\t%x";

    fn parse(line: &str) -> Self {
        let parts: Vec<_> = line.split('\t').collect();
        let byte = |at| u8::from_str_radix(&parts[6][at..at + 2], 16).unwrap();
        Self {
            topic: parts[0].into(),
            qos: parts[1].parse().unwrap(),
            retain: parts[2] == "1",
            content_type: parts[3].into(),
            expiry: parts[4].parse().ok(),
            properties: parts[5].into(),
            body: (0..parts[6].len()).step_by(2).map(byte).collect(),
        }
    }

    #[track_caller]
    pub(crate) fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }
}

/// `mosquitto_sub`, which asks for QoS 2 and comes back after a restart of the broker.
pub(crate) struct Subscriber(Program);

impl Subscriber {
    /// The messages on `topic` so far, once `enough` holds of them.
    #[track_caller]
    pub(crate) fn until(&self, topic: &str, enough: impl Fn(&[Heard]) -> bool) -> Vec<Heard> {
        let prefix = format!("{topic}\t");
        self.0.wait_for(&format!("messages on {topic}"), |lines| {
            let lines = lines.iter().filter(|it| it.starts_with(&prefix));
            Some(lines.map(|it| Heard::parse(it)).collect::<Vec<_>>()).filter(|it| enough(it))
        })
    }

    #[track_caller]
    pub(crate) fn at_least(&self, topic: &str, count: usize) -> Vec<Heard> {
        self.until(topic, |heard| heard.len() >= count)
    }

    #[track_caller]
    pub(crate) fn first(&self, topic: &str) -> Heard {
        self.at_least(topic, 1).remove(0)
    }
}

impl Mosquitto {
    #[track_caller]
    pub(crate) fn start(station: &Station) -> Self {
        let mut broker = Self::prepare(station, "");
        broker.run();
        broker
    }

    /// One that does not run yet. `more` continues its configuration.
    pub(crate) fn prepare(station: &Station, more: &str) -> Self {
        let home = Home::new(station);
        let configuration = format!(
            "user root\nper_listener_settings true\npersistence true\nmax_queued_messages 50000\n\
             set_tcp_nodelay true\nlog_type error\nlog_type warning\nlog_type notice\n\
             log_type information\nlog_type subscribe\nlistener 1883\nallow_anonymous true\n{more}\n"
        );
        home.write("mosquitto.conf", configuration);
        Self {
            home,
            program: None,
        }
    }

    #[track_caller]
    pub(crate) fn run(&mut self) {
        let mut command = Command::new("/usr/sbin/mosquitto");
        self.program = Some(self.home.start(command.args(["-c", "mosquitto.conf"])));
        self.wait_for_log(" running");
    }

    pub(crate) fn signal(&mut self, signal: Signal) {
        let program = self.program.as_mut().unwrap();
        program.process.signal(signal).unwrap();
    }

    /// It saves its sessions first.
    #[track_caller]
    pub(crate) fn stop(&mut self) {
        self.signal(Signal::TERM);
        self.signal(Signal::CONT);
        assert!(self.program.take().unwrap().wait().success());
    }

    pub(crate) fn log(&self) -> String {
        self.program.as_ref().unwrap().log()
    }

    #[track_caller]
    pub(crate) fn wait_for_log(&self, text: &str) {
        wait_until(&format!("`{text}` in the broker's log"), || {
            self.log().contains(text)
        });
    }

    /// Waits until somebody has subscribed to `filter`.
    #[track_caller]
    pub(crate) fn wait_subscribed(&self, filter: &str) {
        wait_until(&format!("a subscription to {filter}"), || {
            (self.log().lines()).any(|it| it.ends_with(&format!(" {filter}")))
        });
    }

    #[track_caller]
    pub(crate) fn subscribe(&self, filter: &str) -> Subscriber {
        static SERIAL: AtomicU32 = AtomicU32::new(0);
        self.subscribe_as(&format!("far{}", SERIAL.fetch_add(1, Relaxed)), filter)
    }

    /// It takes up the session that this name has.
    #[track_caller]
    pub(crate) fn subscribe_as(&self, name: &str, filter: &str) -> Subscriber {
        let mut command = Command::new("mosquitto_sub");
        command.args(["-h", "127.0.0.1"]);
        command.args(["-V", "5", "-q", "2", "-c", "-i", name, "-t", filter]);
        // Mosquitto 2.0 overruns the usual 20 when it resumes a session, and its client then ends.
        command.args(["-D", "connect", "receive-maximum", "10000"]);
        command.args(["--retain-as-published", "-F", Heard::FORMAT]);
        let program = self.home.start(&mut command);
        self.wait_for_log(&format!("{name} 2 {filter}"));
        Subscriber(program)
    }

    /// The topics that have a retained message now, in order.
    #[track_caller]
    pub(crate) fn retained(&self) -> Vec<String> {
        // They come ahead of any message that is published later.
        let subscriber = self.subscribe("#");
        self.publish("end", "end");
        subscriber.first("end");
        let lines = subscriber.0.lines();
        let heard = lines.iter().map(|it| Heard::parse(it));
        let kept = heard.filter(|it| it.retain && !it.body.is_empty());
        let mut topics: Vec<_> = kept.map(|it| it.topic).collect();
        topics.sort();
        topics.dedup();
        topics
    }

    /// With QoS 1.
    #[track_caller]
    pub(crate) fn publish(&self, topic: &str, body: impl AsRef<[u8]>) {
        self.publish_with(topic, body, "-q 1");
    }

    /// With options of `mosquitto_pub`.
    #[track_caller]
    pub(crate) fn publish_with(&self, topic: &str, body: impl AsRef<[u8]>, options: &str) {
        let mut command = Command::new("mosquitto_pub");
        command.args(["-h", "127.0.0.1", "-t", topic, "-f"]);
        command.arg(self.home.write("message", body));
        self.home.run(command.args(options.split_whitespace()));
    }
}
