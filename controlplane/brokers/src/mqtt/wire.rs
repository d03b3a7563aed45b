//! One connection's packets, in both directions at once.

use std::io;
use std::time::Duration;

use bytes::BytesMut;
use mqtt_v5::Packet;
use taktgate_control_plan::broker::MqttVersion;
use tokio::io::{AsyncReadExt, AsyncWriteExt, split};
use tokio::time::{Instant, timeout};

use super::inbox::{Arrival, Inbox};
use super::v311;
use crate::LINGER;
use crate::stream::{Stream, broken};

const READ_SIZE: usize = 64 << 10;
/// A broker that keeps to the protocol cannot make us owe it more answers than this.
const MAX_UNSENT_PACKETS: usize = 1 << 18;

pub(super) enum Progress {
    /// More is in the inbox.
    Read,
    /// All that was queued has been written.
    Flushed,
}

pub(super) struct Wire {
    stream: Stream,
    pub(super) version: MqttVersion,
    pub(super) inbox: Inbox,
    outbox: BytesMut,
    /// The packets that have been queued since it was last flushed.
    unsent: usize,
    /// When the broker last showed that it is there.
    heard: Instant,
    /// Whether the broker ended it, and not we.
    pub(super) has_hung_up: bool,
}

impl Wire {
    pub(super) fn new(stream: Stream, version: MqttVersion, max_body: usize) -> Self {
        Self {
            stream,
            version,
            inbox: Inbox::new(version, max_body),
            outbox: BytesMut::new(),
            unsent: 0,
            heard: Instant::now(),
            has_hung_up: false,
        }
    }

    pub(super) fn queue(&mut self, packet: Packet) -> Result<(), String> {
        self.unsent += 1;
        if self.unsent > MAX_UNSENT_PACKETS {
            return Err("the broker sends, and does not read the answers".into());
        }
        let written = match self.version {
            MqttVersion::V311 => v311::write(packet, &mut self.outbox),
            MqttVersion::V5 => (packet.write(&mut self.outbox, None)).map_err(|it| it.to_string()),
        };
        written.map(drop)
    }

    pub(super) fn is_flushed(&self) -> bool {
        self.unsent == 0
    }

    /// Writes and reads until either has got somewhere. It may be cancelled.
    pub(super) async fn advance(&mut self) -> Result<Progress, String> {
        let (mut reader, mut writer) = split(&mut self.stream.io);
        let (outbox, heard) = (&mut self.outbox, &mut self.heard);
        let write = async {
            while !outbox.is_empty() {
                if writer.write_buf(outbox).await? == 0 {
                    return Err(io::Error::from(io::ErrorKind::WriteZero));
                }
                // On a slow line our ping waits behind data, so a full socket that drains must do.
                if !outbox.is_empty() {
                    *heard = Instant::now();
                }
            }
            writer.flush().await
        };
        self.inbox.bytes.reserve(READ_SIZE);
        let progress = tokio::select! {
            // After a failure the reader ends too, once it has had the last confirmations.
            Ok(()) = write, if self.unsent > 0 => Ok(Progress::Flushed),
            read = reader.read_buf(&mut self.inbox.bytes) => match read {
                Ok(0) => Err(io::ErrorKind::UnexpectedEof.into()),
                read => read.map(|_| Progress::Read),
            },
        };
        match progress {
            Ok(Progress::Flushed) => self.unsent = 0,
            Ok(Progress::Read) => self.heard = Instant::now(),
            Err(_) => self.has_hung_up = true,
        }
        progress.map_err(broken)
    }

    pub(super) async fn first_packet(&mut self) -> Result<Arrival, String> {
        loop {
            if let Some(arrival) = self.inbox.next()? {
                return Ok(arrival);
            }
            self.advance().await?;
        }
    }

    /// Asks for a sign of life, and fails if there has been none for `silence`.
    pub(super) fn ping(&mut self, silence: Duration) -> Result<(), String> {
        if self.heard.elapsed() > silence {
            return Err(format!("the broker has been silent for {silence:?}"));
        }
        self.queue(Packet::PingReq)
    }

    /// Waits for the broker to hang up. To close with bytes unread would reset the connection,
    /// and the broker might miss the DISCONNECT and send the will.
    pub(super) async fn linger(mut self) {
        let drain = async {
            while self.advance().await.is_ok() {
                self.inbox.bytes.clear();
            }
        };
        _ = timeout(LINGER, drain).await;
    }
}
