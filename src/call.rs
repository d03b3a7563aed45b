//! `taktgate call`

use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use taktgate_daemon::Call;

use crate::exit::Failure;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A requestor, which sends the request, or a responder's writer, which hands it straight to
    /// its target
    name: String,
    /// A value for each field of the request. Arrays and structures are JSON
    #[arg(value_name = "FIELD=VALUE", value_parser = argument)]
    arguments: Vec<(String, String)>,
    /// The name or id of the target, if the Action has several
    #[arg(long)]
    target: Option<String>,
    /// How long to wait for the result, up to 1h [default: the configured time-out]
    #[arg(long, value_name = "TIME", value_parser = timeout)]
    timeout: Option<Duration>,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
}

fn argument(text: &str) -> Result<(String, String), &'static str> {
    let (field, value) = text.split_once('=').ok_or("write FIELD=VALUE")?;
    Ok((field.into(), value.into()))
}

fn timeout(text: &str) -> Result<Duration, String> {
    let timeout = humantime::parse_duration(text).map_err(|error| error.to_string())?;
    let range = Duration::from_millis(1)..=Call::MAX_TIMEOUT;
    (range.contains(&timeout).then_some(timeout)).ok_or_else(|| "give from 1ms to 1h".into())
}

pub(crate) fn main(args: Args, state_dir: &Path) -> Result<(), Failure> {
    let call = Call {
        target: args.target,
        arguments: args.arguments,
        timeout: args.timeout,
    };
    let result = taktgate_daemon::call_action(state_dir, &args.name, call)?;
    let result =
        result.map_err(|why| Failure::Usage(format!("cannot call {:?}: {why}", args.name)))?;
    match args.json {
        true => writeln!(io::stdout(), "{}", result.to_json())?,
        false => write!(io::stdout(), "{result}")?,
    }
    match result.is_bad() {
        true => Err(Failure::Runtime(format!("the result is {}", result.status))),
        false => Ok(()),
    }
}
