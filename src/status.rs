//! `taktgate status`

use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use taktgate_daemon::{Rates, Report, Summary};

use crate::exit::Failure;

const CLEAR_SCREEN: &str = "\x1b[H\x1b[J";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Print one JSON object, on one line
    #[arg(long)]
    json: bool,
    /// Report every second, with the routes' rates, until interrupted or until the gateway stops
    #[arg(long)]
    watch: bool,
}

pub(crate) fn main(args: &Args, state_dir: &Path) -> Result<(), Failure> {
    let mut last = None;
    loop {
        let report = taktgate_daemon::status(state_dir)?;
        let rates = last
            .map(|(then, at): (Report, Instant)| Rates(&then, &report, at.elapsed()).to_string());
        let now = Instant::now();
        print(args, &report, &rates.unwrap_or_default())?;
        if !args.watch {
            return (report.error).map_or(Ok(()), |error| Err(Failure::Runtime(error)));
        }
        last = Some((report, now));
        thread::sleep(Duration::from_secs(1));
    }
}

fn print(args: &Args, report: &Report, rates: &str) -> io::Result<()> {
    let mut out = io::stdout();
    let text = if args.json {
        serde_json::to_string(report)? + "\n"
    } else if !args.watch {
        Summary(report).to_string()
    } else if out.is_terminal() {
        format!("{CLEAR_SCREEN}{}{rates}", Summary(report))
    } else {
        format!("{}{rates}\n", Summary(report))
    };
    out.write_all(text.as_bytes())
}
