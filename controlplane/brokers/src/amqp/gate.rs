//! Stands between the broker and the library, and takes the messages out of the broker's frames.
//!
//! The library detaches a link over an oversized message, which the broker then sends again. So
//! messages are put together, bounded and passed on here. The library sees each transfer with only
//! a Boolean in it, which says whether to accept it.

use std::collections::HashMap;
use std::io;
use std::sync::{Mutex, OnceLock};

use fe2o3_amqp::types::definitions::{ReceiverSettleMode, SenderSettleMode};
use fe2o3_amqp::types::performatives::{Detach, End, Performative, Transfer};
use taktgate_ports::{Incoming, Session, lock};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::sync::watch;

use super::encoding::split_value;
use super::{describe, message};
use crate::body;
use crate::reason::{MALFORMED, OVERSIZED};
use crate::stream::broken;

pub(super) const MAX_FRAME: u32 = 64 << 10;
pub(super) const HEADER: usize = 8;
/// What the other sections may add to the largest body.
const HEADROOM: usize = 128 << 10;
/// The library keeps a few bytes for each frame of a message.
const MAX_FRAMES: u32 = 1 << 20;
const AMQP_FRAME: u8 = 0;
/// Starts the section `amqp-value`.
const VALUE: [u8; 3] = [0, 0x53, 0x77];

/// A link that we have asked for.
#[derive(Default)]
pub(super) struct Expected {
    pub(super) queue: String,
    /// The settlement that the broker has answered with.
    pub(super) modes: Option<(SenderSettleMode, ReceiverSettleMode)>,
    /// Why the broker has ended it.
    pub(super) ended: Option<String>,
    /// Whether messages are sent on it. The library would wait for ever for their settlement once
    /// their session has ended, so the end of such a link is that of the connection.
    pub(super) is_sending: bool,
}

pub(super) struct Gate {
    /// By their names.
    pub(super) links: Mutex<HashMap<String, Expected>>,
    /// About how many bytes of ours the library holds. It has no bound of its own for them.
    pub(super) backlog: watch::Sender<usize>,
    /// The node whose link has ended the connection, and why.
    pub(super) culprit: OnceLock<(String, String)>,
    max_body: usize,
}

/// A link that the broker has answered, and the message that is coming on it.
#[derive(Default)]
struct Inlet {
    name: String,
    queue: String,
    bytes: Vec<u8>,
    is_oversized: bool,
    frames: u32,
}

/// By the broker's channel. Each has one link.
type Inlets = HashMap<u16, Inlet>;

fn not_amqp(what: &str) -> String {
    format!("the broker sent what is not AMQP 1.0: {what}")
}

/// Reads a protocol header, or a frame without its extended header.
pub(super) async fn read_frame(
    broker: &mut (impl AsyncRead + Unpin),
    frame: &mut Vec<u8>,
) -> Result<(), String> {
    let mut header = [0; HEADER];
    broker.read_exact(&mut header).await.map_err(broken)?;
    frame.clear();
    frame.extend(header);
    if header.starts_with(b"AMQP") {
        return match header[5..] {
            [1, 0, 0] => Ok(()),
            _ => Err(not_amqp("another version; RabbitMQ 3 needs its plug-in")),
        };
    }
    let [a, b, c, d, words, ..] = header;
    let (size, start) = (u32::from_be_bytes([a, b, c, d]), 4 * usize::from(words));
    if size > MAX_FRAME || start < HEADER || start > size as usize {
        return Err(not_amqp("a frame of the wrong size"));
    }
    frame.resize(size as usize, 0);
    let body = &mut frame[HEADER..];
    broker.read_exact(body).await.map_err(broken)?;
    frame.drain(HEADER..start);
    frame[4] = 2;
    Ok(())
}

/// Fills in a frame's size.
pub(super) fn seal(frame: &mut [u8]) {
    let size = u32::try_from(frame.len()).unwrap_or(u32::MAX);
    frame[..4].copy_from_slice(&size.to_be_bytes());
}

impl Gate {
    pub(super) fn new(max_body: usize) -> Self {
        Self {
            links: Mutex::default(),
            backlog: watch::Sender::new(0),
            culprit: OnceLock::new(),
            max_body,
        }
    }

    /// Carries the library's bytes until it has no more.
    pub(super) async fn outward(
        &self,
        mut library: impl AsyncRead + Unpin,
        mut broker: impl AsyncWrite + Unpin,
    ) -> io::Result<()> {
        let mut bytes = vec![0; MAX_FRAME as usize];
        while let length @ 1.. = library.read(&mut bytes).await? {
            broker.write_all(&bytes[..length]).await?;
            broker.flush().await?;
            (self.backlog).send_modify(|it| *it = it.saturating_sub(length));
        }
        Ok(())
    }

    /// Carries the broker's frames until it closes the connection, or the library has gone.
    pub(super) async fn inward(
        &self,
        session: &Session,
        broker: impl AsyncRead + Unpin,
        mut library: impl AsyncWrite + Unpin,
    ) -> Result<(), String> {
        let mut broker = BufReader::with_capacity(MAX_FRAME as usize, broker);
        let (mut frame, mut inlets) = (Vec::new(), Inlets::new());
        loop {
            read_frame(&mut broker, &mut frame).await?;
            if !frame.starts_with(b"AMQP") {
                self.inspect(session, &mut frame, &mut inlets)?;
                seal(&mut frame);
            }
            if library.write_all(&frame).await.is_err() {
                return Ok(());
            }
        }
    }

    fn inspect(
        &self,
        session: &Session,
        frame: &mut Vec<u8>,
        inlets: &mut Inlets,
    ) -> Result<(), String> {
        if frame.len() == HEADER {
            return Ok(());
        }
        let unsound = || not_amqp("a frame that cannot be read");
        let (performative, payload) = split_value(&frame[HEADER..]).ok_or_else(unsound)?;
        if frame[5] != AMQP_FRAME {
            return Ok(());
        }
        let (channel, end) = (
            u16::from_be_bytes([frame[6], frame[7]]),
            HEADER + performative.len(),
        );
        match serde_amqp::from_slice(performative).map_err(|_| unsound())? {
            Performative::Attach(attach) => {
                if let Some(link) = lock(&self.links).get_mut(&attach.name)
                    && link.modes.is_none()
                {
                    link.modes = Some((attach.snd_settle_mode, attach.rcv_settle_mode));
                    let inlet = inlets.entry(channel).or_default();
                    (inlet.name, inlet.queue) = (attach.name, link.queue.clone());
                }
            }
            Performative::Transfer(transfer) => {
                let inlet = inlets.get_mut(&channel);
                let inlet = inlet.ok_or_else(|| not_amqp("a message on no link"))?;
                let verdict = self.collect(session, inlet, &transfer, payload)?;
                frame.truncate(end);
                if let Some(is_good) = verdict {
                    frame.extend(VALUE);
                    frame.push(if is_good { 0x41 } else { 0x42 });
                }
            }
            Performative::Detach(Detach { error, .. }) | Performative::End(End { error }) => {
                if let Some(inlet) = inlets.remove(&channel) {
                    self.end(inlet, error.as_ref().map(describe).unwrap_or_default())?;
                }
            }
            Performative::Close(close) => {
                let why = close.error.as_ref().map(describe).unwrap_or_default();
                return Err(format!("the broker has left. {why}"));
            }
            _ => {}
        }
        Ok(())
    }

    fn end(&self, Inlet { name, queue, .. }: Inlet, why: String) -> Result<(), String> {
        match lock(&self.links).get_mut(&name) {
            Some(link) if link.is_sending => {
                let why = format!("the broker has ended the link to {queue}. {why}");
                _ = self.culprit.set((queue, why.clone()));
                return Err(why);
            }
            Some(link) => link.ended = Some(why),
            None => {}
        }
        Ok(())
    }

    /// At the end of a message, says whether it was passed on.
    fn collect(
        &self,
        session: &Session,
        inlet: &mut Inlet,
        transfer: &Transfer,
        payload: &[u8],
    ) -> Result<Option<bool>, String> {
        inlet.frames += 1;
        inlet.is_oversized |= inlet.bytes.len() + payload.len() > self.max_body + HEADROOM;
        if inlet.frames > MAX_FRAMES {
            return Err(not_amqp("a message with no end"));
        } else if !inlet.is_oversized {
            inlet.bytes.extend(payload);
        }
        if transfer.more && !transfer.aborted {
            return Ok(None);
        }
        let sections = std::mem::take(&mut inlet.bytes);
        inlet.frames = 0;
        let received = match std::mem::take(&mut inlet.is_oversized) {
            _ if transfer.aborted => return Ok(None),
            true => Err(OVERSIZED),
            false => message::read(&sections).ok_or(MALFORMED),
        };
        let received = received.inspect_err(|reason| session.count(reason));
        Ok(Some(received.is_ok_and(|it| {
            let incoming = Incoming {
                queue: &inlet.queue,
                kind: it.kind,
                body: &it.body,
                retained: false,
            };
            body::deliver(session, incoming, self.max_body)
        })))
    }
}
