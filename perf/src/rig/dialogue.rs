//! A program of `perf/peer` that takes a line and answers with one.

use std::fmt::Display;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{ChildStdout, Command, Stdio};

use anyhow::{Context, Result, anyhow, ensure};
use taktgate_lab::Process;

use super::stage::Side;

/// Dropping it ends the program.
pub(super) struct Dialogue {
    process: Process,
    answers: BufReader<ChildStdout>,
}

impl Dialogue {
    /// Returns once it is ready.
    pub(super) fn start(program: &Path, arguments: &[&String], side: &Side) -> Result<Self> {
        let mut command = Command::new(program);
        command
            .args(arguments)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let mut process = side.namespace.spawn(&mut command)?;
        let answers = BufReader::new(process.stdout.take().context("the peer has no output")?);
        let mut peer = Self { process, answers };
        ensure!(
            peer.answer()? == "ready",
            "{} did not start",
            program.display()
        );
        Ok(peer)
    }

    pub(super) fn say(&mut self, line: impl Display) -> Result<()> {
        let stdin = self.process.stdin.as_mut();
        Ok(writeln!(stdin.context("the peer has no input")?, "{line}")?)
    }

    pub(super) fn numbers<const N: usize>(&mut self) -> Result<[u64; N]> {
        let answer = self.answer()?;
        let numbers: Vec<_> = answer.split(' ').filter_map(|it| it.parse().ok()).collect();
        (numbers.try_into()).map_err(|_| anyhow!("the peer answered {answer:?}"))
    }

    fn answer(&mut self) -> Result<String> {
        let mut line = String::new();
        self.answers.read_line(&mut line)?;
        Ok(line.trim_end().into())
    }
}
