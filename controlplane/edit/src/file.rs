//! The handles of the PubSubConfiguration file (9.1.3.7.1; FileType is in Part 20).

use std::time::{Duration, Instant};

use opcua_types::{ByteString, StatusCode, Variant};
use taktgate_part14::MAX_SIZE;

use crate::arguments::arguments;
use crate::refusal::{Refusal, Result};
use crate::session::{Session, Sessions};

const READ: u8 = 1;
const WRITE: u8 = 2;
const ERASE_EXISTING: u8 = 4;

/// The most handles of all sessions, and of one.
const MAX_HANDLES: usize = 16;
const MAX_OWN_HANDLES: usize = 4;
/// The most that one Read gives. Clients' default limits for a ByteString are no larger.
const MAX_READ: usize = 0xffff;
/// A handle that was not used for so long is closed when it is in the way.
const IDLE: Duration = Duration::from_secs(60);

pub(crate) struct Handle {
    mode: u8,
    content: Vec<u8>,
    position: usize,
    /// Where the furthest Write has ended.
    written: usize,
    used: Instant,
}

/// Whether a method of the file needs no right to change the configuration.
pub fn only_reads(method: &str, inputs: &[Variant]) -> bool {
    match method {
        "Open" => inputs == [Variant::Byte(READ)],
        _ => matches!(method, "Read" | "GetPosition" | "SetPosition" | "Close"),
    }
}

/// The mode of a call to Open.
pub(crate) fn mode(inputs: &[Variant]) -> Result<u8> {
    match arguments(inputs)? {
        (mode,) if [READ, READ | WRITE, WRITE | ERASE_EXISTING].contains(&mode) => Ok(mode),
        _ => Err(Refusal::invalid(
            "the mode is 1 (read), 3 (read and write) or 6 (write anew)",
        )),
    }
}

impl Sessions {
    pub(crate) fn open_count(&self) -> usize {
        self.live().map(|it| it.holdings().handles.len()).sum()
    }

    /// Whether a session other than `own` has the file open for writing.
    pub(crate) fn is_locked(&self, own: Option<&Session>, now: Instant) -> bool {
        let mut others = self.live().filter(|it| own.is_none_or(|own| !it.is(own)));
        let locks = |it: &Handle| it.mode & WRITE != 0 && now < it.used + IDLE;
        others.any(|session| session.holdings().handles.values().any(locks))
    }

    /// Gives `session` the handle `number`. `content` is asked only if that succeeds.
    pub(crate) fn open(
        &mut self,
        session: &Session,
        (number, mode): (u32, u8),
        now: Instant,
        content: impl FnOnce() -> Result<Vec<u8>>,
    ) -> Result<()> {
        self.enrol(session);
        let excludes = |other: &Handle| (other.mode | mode) & WRITE != 0;
        let full = self.open_count() >= MAX_HANDLES;
        let mut excluded = false;
        for other in self.live() {
            let handles = &mut other.holdings().handles;
            handles.retain(|_, it| now < it.used + IDLE || !(full || excludes(it)));
            excluded |= handles.values().any(excludes);
        }
        if excluded {
            let status = match mode {
                READ => StatusCode::BadNotReadable,
                _ => StatusCode::BadNotWritable,
            };
            return Err(Refusal::new(
                status,
                "writing needs the only handle of the file",
            ));
        }
        if self.open_count() >= MAX_HANDLES || session.holdings().handles.len() >= MAX_OWN_HANDLES {
            let reason =
                format!("{MAX_HANDLES} handles can be open, {MAX_OWN_HANDLES} for each session");
            return Err(Refusal::new(StatusCode::BadResourceUnavailable, reason));
        }
        let handle = Handle {
            mode,
            content: if mode & READ == 0 {
                Vec::new()
            } else {
                content()?
            },
            position: 0,
            written: 0,
            used: now,
        };
        session.holdings().handles.insert(number, handle);
        Ok(())
    }
}

impl Session {
    /// Read, Write, GetPosition, SetPosition and Close.
    pub(crate) fn use_file(
        &self,
        method: &str,
        inputs: &[Variant],
        now: Instant,
    ) -> Result<Vec<Variant>> {
        let output = match method {
            "Read" => {
                let (number, length) = arguments(inputs)?;
                Some(self.with(number, now, |it| it.read(length))?.into())
            }
            "Write" => {
                let (number, data): (_, ByteString) = arguments(inputs)?;
                self.with(number, now, |it| it.write(data.as_ref()).map(|()| None))?
            }
            "GetPosition" => {
                let (number,) = arguments(inputs)?;
                Some(self.with(number, now, |it| Ok(it.position as u64))?.into())
            }
            "SetPosition" => {
                let (number, position): (_, u64) = arguments(inputs)?;
                self.with(number, now, |it| {
                    it.position = it
                        .content
                        .len()
                        .min(position.try_into().unwrap_or(usize::MAX));
                    Ok(None)
                })?
            }
            "Close" => {
                let (number,) = arguments(inputs)?;
                self.holdings()
                    .handles
                    .remove(&number)
                    .ok_or_else(no_handle)?;
                None
            }
            _ => return Err(StatusCode::BadMethodInvalid.into()),
        };
        Ok(output.into_iter().collect())
    }

    /// Closes a handle that was opened for writing, and gives what it holds and where the
    /// furthest Write has ended.
    pub(crate) fn close_written(&self, number: u32, now: Instant) -> Result<(Vec<u8>, usize)> {
        self.with(number, now, |it| it.require(WRITE))?;
        let handle = self.holdings().handles.remove(&number);
        handle
            .map(|it| (it.content, it.written))
            .ok_or_else(no_handle)
    }

    fn with<T>(
        &self,
        number: u32,
        now: Instant,
        act: impl FnOnce(&mut Handle) -> Result<T>,
    ) -> Result<T> {
        let mut holdings = self.holdings();
        let handle = holdings.handles.get_mut(&number).ok_or_else(no_handle)?;
        handle.used = now;
        act(handle)
    }
}

impl Handle {
    fn require(&self, access: u8) -> Result<()> {
        match self.mode & access {
            0 => Err(Refusal::state("the file was not opened for that")),
            _ => Ok(()),
        }
    }

    fn read(&mut self, length: i32) -> Result<ByteString> {
        self.require(READ)?;
        let length = usize::try_from(length).ok().filter(|&it| it > 0);
        let length = length.ok_or_else(|| Refusal::invalid("the length must be positive"))?;
        let rest = &self.content[self.position..];
        let data = rest[..rest.len().min(length).min(MAX_READ)].to_vec();
        self.position += data.len();
        Ok(data.into())
    }

    fn write(&mut self, data: &[u8]) -> Result<()> {
        self.require(WRITE)?;
        let end = self.position + data.len();
        if end > MAX_SIZE {
            let reason = format!("the file holds up to {MAX_SIZE} bytes");
            return Err(Refusal::new(StatusCode::BadResourceUnavailable, reason));
        }
        self.content.resize(end.max(self.content.len()), 0);
        self.content[self.position..end].copy_from_slice(data);
        (self.position, self.written) = (end, end.max(self.written));
        Ok(())
    }
}

fn no_handle() -> Refusal {
    Refusal::invalid("the session has no such file handle")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_idle_handle_gives_way_and_a_used_one_does_not() {
        let (mut sessions, start) = (Sessions::default(), Instant::now());
        let [reader, writer] = [(); 2].map(|()| Session::default());
        let mut open = |session, handle, now| sessions.open(session, handle, now, || Ok(vec![1]));
        open(&reader, (1, READ), start).unwrap();
        let position = |now| reader.use_file("GetPosition", &[1_u32.into()], now);
        position(start + IDLE / 2).unwrap();
        let refusal = open(&writer, (2, READ | WRITE), start + IDLE).unwrap_err();
        assert_eq!(refusal.status, StatusCode::BadNotWritable);
        open(&writer, (3, READ | WRITE), start + IDLE * 2).unwrap();
        assert_eq!(position(start + IDLE * 2), Err(no_handle()));
    }
}
