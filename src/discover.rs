//! `taktgate discover`

use std::io::{self, Write};
use std::time::Duration;

use taktgate_tools::{DiscoverOptions, Discovery, Url};

use crate::exit::Failure;
use crate::interrupt;

const HINTS: &str = "
  = help: a publisher that sends seldom needs a longer --duration
  = help: a switch that snoops IGMP forwards only groups that are asked for: give --address opc.udp://GROUP:PORT
  = help: a unicast publisher must be set to send to this host
  = help: DDS may be in another --domain, or on another --dds-interface";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The interface that the publishers are on
    #[arg(long, value_name = "IF")]
    interface: String,
    /// Listen only here, such as opc.udp://239.0.0.1:4840; may be repeated [default: all that can
    /// be heard]
    #[arg(long, value_name = "URL")]
    address: Vec<Url>,
    /// How long to listen
    #[arg(long, default_value = "5s", value_parser = interrupt::duration)]
    duration: Duration,
    /// The DDS domain to list, and to route into
    #[arg(long, default_value_t = 0, value_name = "N", value_parser = clap::value_parser!(u16).range(..=232))]
    domain: u16,
    /// The interface of DDS [default: the same]
    #[arg(long, value_name = "IF")]
    dds_interface: Option<String>,
    /// Send no probe and no DDS announcement. DDS topics are then not learnt
    #[arg(long)]
    passive: bool,
    /// Print a configuration that routes each publisher into DDS
    #[arg(long, conflicts_with = "json")]
    emit_config: bool,
    /// Print the list as JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn main(args: Args) -> Result<(), Failure> {
    let options = DiscoverOptions {
        interface: args.interface,
        addresses: args.address,
        dds_interface: args.dds_interface,
        domain: args.domain,
        passive: args.passive,
    };
    let stop = interrupt::flag()?;
    let discovery = Discovery::open(&options).map_err(|e| Failure::Runtime(e.to_string()))?;
    tell(discovery.notes());
    let findings = discovery.listen(args.duration, &stop);
    tell(findings.notes());
    let out = &mut io::stdout().lock();
    if args.json {
        findings.write_json(out)?;
    }
    if !findings.has_publishers() && (args.emit_config || !findings.has_participants()) {
        let nor = if args.emit_config {
            ""
        } else {
            ", and no DDS participant"
        };
        let interface = &options.interface;
        return Err(Failure::Runtime(format!(
            "heard no UADP publisher on {interface}{nor}{HINTS}"
        )));
    }
    if args.emit_config {
        out.write_all(findings.to_config().as_bytes())?;
    } else if !args.json {
        findings.write_list(out)?;
    }
    Ok(())
}

fn tell(notes: &[String]) {
    for note in notes {
        let _ = writeln!(io::stderr(), "note: {note}");
    }
}
