//! A process whose output is collected while it runs.

use std::io::{BufRead, BufReader, Read};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use taktgate_lab::{Namespace, Process};

use super::{PATIENCE, wait_for, wait_until, wait_within};

struct Lines {
    lines: Arc<Mutex<Vec<String>>>,
    collector: JoinHandle<()>,
}

impl Lines {
    fn collect(pipe: impl Read + Send + 'static) -> Self {
        let lines = Arc::new(Mutex::new(Vec::new()));
        let shared = Arc::clone(&lines);
        let collector = thread::spawn(move || {
            for line in BufReader::new(pipe).split(b'\n').map_while(Result::ok) {
                let line = String::from_utf8_lossy(&line).into_owned();
                shared.lock().unwrap().push(line);
            }
        });
        Self { lines, collector }
    }

    fn so_far(&self) -> Vec<String> {
        self.lines.lock().unwrap().clone()
    }

    fn print_last(&self, count: usize, prefix: &str) {
        let lines = self.so_far();
        for line in &lines[lines.len().saturating_sub(count)..] {
            eprintln!("{prefix} {line}");
        }
    }
}

pub(crate) struct Program {
    pub(crate) process: Process,
    command_line: String,
    stdout: Lines,
    stderr: Lines,
}

impl Program {
    pub(crate) fn start(ns: Option<&Namespace>, command: &mut Command) -> Self {
        command.stdin(Stdio::piped());
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        let started = match ns {
            Some(ns) => ns.spawn(command),
            None => Process::spawn(command),
        };
        let mut process = started.expect("tests/run installs what the tests need");
        Self {
            command_line: format!("{command:?}"),
            stdout: Lines::collect(process.stdout.take().unwrap()),
            stderr: Lines::collect(process.stderr.take().unwrap()),
            process,
        }
    }

    /// Standard output so far.
    pub(crate) fn lines(&self) -> Vec<String> {
        self.stdout.so_far()
    }

    /// Standard error so far.
    pub(crate) fn log(&self) -> String {
        self.stderr.so_far().join("\n")
    }

    /// Waits until standard output gives `probe` an answer. Fails at once if that has ended.
    #[track_caller]
    pub(crate) fn wait_for<T>(&self, what: &str, probe: impl Fn(&[String]) -> Option<T>) -> T {
        self.wait_within(PATIENCE, what, probe)
    }

    /// Waits for a line with `text`, from a program that needs many seconds of a core to start.
    #[track_caller]
    pub(crate) fn wait_for_slow_start(&self, text: &str) {
        self.wait_within(10 * PATIENCE, text, |lines| {
            lines.iter().any(|it| it.contains(text)).then_some(())
        });
    }

    #[track_caller]
    fn wait_within<T>(
        &self,
        limit: Duration,
        what: &str,
        probe: impl Fn(&[String]) -> Option<T>,
    ) -> T {
        wait_within(limit, what, || {
            let ended = self.stdout.collector.is_finished();
            let answer = probe(&self.lines());
            assert!(answer.is_some() || !ended, "ended before {what}");
            answer
        })
    }

    #[track_caller]
    pub(crate) fn wait_for_line(&self, line: &str) {
        self.wait_for(&format!("the line `{line}`"), |lines| {
            lines.iter().any(|seen| seen == line).then_some(())
        });
    }

    /// Closes standard input, and waits for the process and its output to end.
    #[track_caller]
    pub(crate) fn wait(&mut self) -> ExitStatus {
        self.process.stdin = None;
        let status = wait_for("a process to end", || self.process.try_wait().unwrap());
        wait_until("its children to close its output", || {
            self.stdout.collector.is_finished() && self.stderr.collector.is_finished()
        });
        status
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("\n--- {}: {:?}", self.command_line, self.process.try_wait());
            self.stdout.print_last(8, "out|");
            self.stderr.print_last(60, "err|");
        }
    }
}
