//! `taktgate demo`

use std::time::Duration;

use crate::exit::Failure;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// How long to run, such as 10s or 2min
    #[arg(long, default_value = "10s", value_parser = duration)]
    duration: Duration,
}

pub(crate) fn main(args: &Args) -> Result<(), Failure> {
    taktgate_demo::run(args.duration).map_err(|error| Failure::Runtime(format!("{error:#}")))
}

fn duration(text: &str) -> Result<Duration, String> {
    match humantime::parse_duration(text) {
        Ok(duration) if duration >= taktgate_demo::SHORTEST => Ok(duration),
        Ok(_) => Err(format!("the least is {:?}", taktgate_demo::SHORTEST)),
        Err(error) => Err(error.to_string()),
    }
}
