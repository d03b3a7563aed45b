//! `taktgate decode`: the messages in files, for people or as JSON.

use std::collections::HashSet;
use std::io::{self, Read, Write};
use std::time::Duration;

use serde_json::{Value as Json, json};
use taktgate_plan::plan::{Listen, Plan};
use taktgate_typefiles::Library;
use taktgate_uadp::Quirks;
use taktgate_xtypes::{Type, Value};

use crate::input::capture::{Capture, Format};
use crate::input::frame::{Address, Datagram, Unwrapper};
use crate::input::pasted;
use crate::text::{self, Page, count, named};
use crate::uadp::catalog::{heard_at, sent_to};
use crate::{Unreadable, rtps, sample, uadp};

/// The largest file of one message: 64 KiB as a hex dump in UTF-16 fits.
const MAX_MESSAGE_FILE: usize = 1 << 20;
const GZIP: [u8; 2] = [0x1f, 0x8b];
/// The most destinations that are remembered for having had UADP.
const MAX_FLOWS: usize = 4096;

/// How to decode.
#[derive(Debug, Clone, Default)]
pub struct DecodeOptions {
    /// Gives datasets, fixed layouts, tolerances, keys and DDS types.
    pub plan: Plan,
    /// Deviations that are tolerated beside those of the Plan.
    pub tolerate: Quirks,
    /// UDP ports, beside 4840 and those of the Plan, on which all but RTPS is taken for UADP.
    pub ports: Vec<u16>,
    /// Whether each message is one line of JSON.
    pub json: bool,
    /// Gives the types that writers announce by name.
    pub library: Library,
    /// The type of each file of one message that is not RTPS, and of samples that have no other.
    pub sample_type: Option<Type>,
    /// Whether such a file is shown as XML.
    pub xml: bool,
}

/// What has been read so far.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Tally {
    /// Messages shown, read or not.
    pub messages: u64,
    /// Messages and files that could not be read.
    pub unreadable: u64,
    /// Frames of a capture that are other traffic.
    pub skipped: u64,
    /// UDP datagrams of which a fragment is missing.
    pub incomplete: u64,
}

impl Tally {
    /// What a user should know of the input, beside its messages.
    pub fn notes(&self) -> impl Iterator<Item = String> + use<> {
        let skipped = count(self.skipped, "frame");
        let incomplete = count(self.incomplete, "UDP datagram");
        let notes = [
            (self.skipped > 0).then(|| {
                format!("skipped {skipped} of other traffic; --port names a UDP port that has UADP")
            }),
            (self.incomplete > 0).then(|| format!("IP fragments are missing from {incomplete}")),
        ];
        notes.into_iter().flatten()
    }
}

/// Shows the messages of one file after another. What it learns from one holds for the next.
pub struct Decoder<W> {
    out: W,
    json: bool,
    xml: bool,
    sample_type: Option<Type>,
    uadp: uadp::Onlooker,
    rtps: rtps::Onlooker,
    unwrapper: Unwrapper,
    ports: HashSet<u16>,
    flows: HashSet<Address>,
    tally: Tally,
}

/// Where a message was found.
#[derive(Clone, Copy, Default)]
struct Origin<'a> {
    file: &'a str,
    /// Counted from 1, as Wireshark does.
    frame: Option<u64>,
    time: Option<Duration>,
    datagram: Option<&'a Datagram<'a>>,
}

/// A message, as far as it could be read.
enum Shown {
    Uadp(Box<uadp::Reading>),
    Rtps(Json, Option<Unreadable>),
    Sample(Json),
    /// A sample, written out already.
    Xml(String),
    Nothing(Unreadable),
}

impl<W: Write> Decoder<W> {
    /// Each message goes to `out` in one write.
    pub fn new(options: &DecodeOptions, out: W) -> Self {
        let plan = &options.plan;
        let heard = plan
            .connections
            .iter()
            .filter_map(|connection| match connection.address {
                Listen::Unicast { port } | Listen::Unicast6 { port } => Some(port),
                other => port_of(heard_at(other)?),
            });
        let sent =
            (plan.writer_groups.iter()).filter_map(|group| port_of(sent_to(group.destination)));
        let given = options.ports.iter().copied().chain([uadp::PORT]);
        Self {
            out,
            json: options.json,
            xml: options.xml,
            sample_type: options.sample_type.clone(),
            uadp: uadp::Onlooker::new(plan, options.tolerate),
            rtps: rtps::Onlooker::new(options),
            unwrapper: Unwrapper::default(),
            ports: heard.chain(sent).chain(given).collect(),
            flows: HashSet::new(),
            tally: Tally::default(),
        }
    }

    /// Shows all that is in a capture, or in a file of one message.
    ///
    /// What is wrong with the input is shown and counted. An error is one of writing.
    pub fn file(&mut self, name: &str, input: io::Result<impl Read>) -> io::Result<()> {
        let origin = Origin {
            file: name,
            ..Origin::default()
        };
        let mut start = Vec::new();
        let input = input.and_then(|mut input| {
            input.by_ref().take(4).read_to_end(&mut start)?;
            Ok(input)
        });
        let file = match (input, Format::of(&start)) {
            (Ok(rest), Some(format)) => return self.capture(origin, format, start.chain(rest)),
            (rest, _) => {
                rest.and_then(|rest| rest.take(MAX_MESSAGE_FILE as u64).read_to_end(&mut start))
            }
        };
        let refused = |why: &str| vec![Err(Unreadable::new(why, 0))];
        let messages = match file {
            Err(error) => refused(&format!("cannot read the file: {error}")),
            Ok(_) if start.starts_with(&GZIP) => {
                refused("the file is compressed; pipe it through zcat")
            }
            Ok(_) if start.len() > MAX_MESSAGE_FILE => {
                refused("neither pcap nor pcapng, and too large for one message")
            }
            Ok(_)
                if let Some(ty) = &self.sample_type
                    && let Some(value) = sample::in_xml(ty, &start) =>
            {
                return self.write(origin, &self.sample(ty, value));
            }
            Ok(_) => pasted::messages(start),
        };
        messages.into_iter().try_for_each(|message| {
            let shown = message.map_or_else(Shown::Nothing, |bytes| self.read(&bytes, origin));
            self.write(origin, &shown)
        })
    }

    /// What has been read so far.
    pub fn tally(&self) -> Tally {
        Tally {
            incomplete: self.unwrapper.incomplete(),
            ..self.tally
        }
    }

    fn capture(
        &mut self,
        mut origin: Origin<'_>,
        format: Format,
        input: impl Read,
    ) -> io::Result<()> {
        let failed = |why| Shown::Nothing(Unreadable::new(why, 0));
        let mut capture = match Capture::open(format, input) {
            Ok(capture) => capture,
            Err(why) => return self.write(origin, &failed(why)),
        };
        let mut foreign_links = Vec::new();
        for number in 1.. {
            origin.frame = Some(number);
            let frame = match capture.next_frame() {
                Ok(Some(frame)) => frame,
                Ok(None) => break,
                Err(why) => return self.write(origin, &failed(why)),
            };
            if !Unwrapper::supports(frame.link) && !foreign_links.contains(&frame.link) {
                foreign_links.push(frame.link);
                let why = format!("frames of link type {:?} cannot be read", frame.link);
                self.write(origin, &failed(why))?;
            }
            let now = frame.time.unwrap_or_default();
            let held = self.unwrapper.fragments();
            let datagram = self.unwrapper.datagram(frame.link, &frame.bytes, now);
            let origin = Origin {
                time: frame.time,
                datagram: datagram.as_ref(),
                ..origin
            };
            match origin
                .datagram
                .and_then(|datagram| self.sift(datagram, origin))
            {
                Some(shown) => self.write(origin, &shown)?,
                None if datagram.is_none() && self.unwrapper.fragments() > held => {}
                None => self.tally.skipped += 1,
            }
        }
        Ok(())
    }

    /// Reads a datagram, unless it is other traffic.
    fn sift(&mut self, datagram: &Datagram<'_>, origin: Origin<'_>) -> Option<Shown> {
        let ports = port_of(datagram.source).zip(port_of(datagram.destination));
        let is_certain = rtps::is_rtps(&datagram.payload)
            || self.flows.contains(&datagram.destination)
            || ports
                .is_none_or(|(from, to)| self.ports.contains(&from) || self.ports.contains(&to));
        if datagram.cut {
            let why = "the capture has only the start of this datagram";
            return is_certain
                .then(|| Shown::Nothing(Unreadable::new(why, datagram.payload.len())));
        }
        if !is_certain && !ports.is_some_and(|(from, to)| uadp::may_use(from, to)) {
            return None;
        }
        let shown = self.read(&datagram.payload, origin);
        if is_certain {
            return Some(shown);
        }
        let Shown::Uadp(reading) = &shown else {
            return None;
        };
        let has_fields = |part: &uadp::Part| !part.message.fields.is_empty();
        // Chance makes a header now and then, but hardly typed fields or an announcement.
        let is_proof = match &reading.content {
            Ok(uadp::Content::Data(parts)) => parts.iter().any(has_fields),
            other => matches!(other, Ok(uadp::Content::Discovery(..))),
        };
        if is_proof && self.flows.len() < MAX_FLOWS {
            self.flows.insert(datagram.destination);
        }
        reading.is_convincing().then_some(shown)
    }

    fn read(&mut self, bytes: &[u8], origin: Origin<'_>) -> Shown {
        let shown = if rtps::is_rtps(bytes) {
            (self.rtps.read(bytes)).map(|(json, error)| Shown::Rtps(json, error))
        } else if let Some(ty) = self.sample_type.as_ref().filter(|_| origin.frame.is_none()) {
            Ok(self.sample(ty, sample::decode(ty, bytes, 0)))
        } else {
            let to = origin.datagram.map(|datagram| datagram.destination);
            let reading = self.uadp.read(bytes, to, origin.time.unwrap_or_default());
            reading.map(|reading| Shown::Uadp(Box::new(reading)))
        };
        shown.unwrap_or_else(Shown::Nothing)
    }

    fn sample(&self, ty: &Type, value: Result<Value, Unreadable>) -> Shown {
        let shown = value.and_then(|value| match self.xml {
            true => sample::as_xml(ty, &value).map(Shown::Xml),
            false => Ok(Shown::Sample(ty.to_json(&value))),
        });
        shown.unwrap_or_else(Shown::Nothing)
    }

    fn write(&mut self, origin: Origin<'_>, shown: &Shown) -> io::Result<()> {
        self.tally.messages += 1;
        self.tally.unreadable += u64::from(shown.error().is_some());
        if self.json {
            return text::write_json(&mut self.out, &shown.to_json(origin));
        }
        let mut page = Page::default();
        page.line(0, origin.heading());
        match shown {
            Shown::Uadp(reading) => reading.show(&mut page),
            Shown::Rtps(json, _) => rtps::show(json, &mut page),
            Shown::Sample(value) => sample::show(self.sample_type.as_ref(), value, &mut page),
            Shown::Xml(text) => return self.out.write_all(text.as_bytes()),
            Shown::Nothing(_) => {}
        }
        if let Some(Unreadable { reason, offset }) = shown.error() {
            page.line(1, format!("error at byte {offset}: {reason}"));
        }
        self.out.write_all(page.finish().as_bytes())
    }
}

impl Shown {
    fn error(&self) -> Option<&Unreadable> {
        match self {
            Self::Uadp(reading) => reading.content.as_ref().err(),
            Self::Rtps(_, error) => error.as_ref(),
            Self::Sample(_) | Self::Xml(_) => None,
            Self::Nothing(error) => Some(error),
        }
    }

    fn to_json(&self, origin: Origin<'_>) -> Json {
        let failure = |error: &Unreadable| {
            text::present(json!({
                "error": error.reason,
                "offset": error.offset,
                "file": origin.file,
                "frame": origin.frame,
            }))
        };
        match self {
            Self::Uadp(reading) => {
                (reading.content.as_ref()).map_or_else(failure, |content| reading.to_json(content))
            }
            Self::Rtps(json, None) | Self::Sample(json) => json.clone(),
            Self::Xml(text) => json!(text),
            Self::Rtps(_, Some(error)) | Self::Nothing(error) => failure(error),
        }
    }
}

impl Origin<'_> {
    fn heading(&self) -> String {
        let vlan = self.datagram.and_then(|datagram| datagram.vlan);
        text::facts([
            Some(self.file.to_owned()),
            named("frame", self.frame),
            self.time.and_then(text::time),
            (self.datagram).map(|d| format!("{} > {}", d.source, d.destination)),
            vlan.map(|vlan| format!("VLAN {} PCP {}", vlan.id, vlan.pcp)),
            self.datagram.map(|d| count(d.payload.len(), "byte")),
        ])
    }
}

fn port_of(address: Address) -> Option<u16> {
    match address {
        Address::Udp(address) => Some(address.port()),
        Address::Ethernet(_) => None,
    }
}
