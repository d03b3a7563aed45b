//! The thread that runs a [`Housekeeper`].

use std::io::{self, PipeReader, PipeWriter};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::Housekeeper;

/// A housekeeper at work. Dropping it says goodbye to the DDS peers and ends the thread.
pub(crate) struct Running {
    keeper: Arc<Mutex<Housekeeper>>,
    /// The thread ends when the pipe is closed.
    thread: Option<(PipeWriter, JoinHandle<()>)>,
}

impl Running {
    pub(crate) fn spawn(keeper: Housekeeper) -> io::Result<Self> {
        let keeper = Arc::new(Mutex::new(keeper));
        let (shared, (closed, open)) = (Arc::clone(&keeper), io::pipe()?);
        let thread = std::thread::Builder::new().name("housekeeping".to_owned());
        let handle = thread.spawn(move || run(&shared, &closed))?;
        Ok(Self {
            keeper,
            thread: Some((open, handle)),
        })
    }

    /// Holds up discovery for as long as the guard lives.
    pub(crate) fn lock(&self) -> MutexGuard<'_, Housekeeper> {
        lock(&self.keeper)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some((open, handle)) = self.thread.take() {
            drop(open);
            // A panic has already been reported by the panic hook.
            let _ = handle.join();
        }
    }
}

fn lock(keeper: &Mutex<Housekeeper>) -> MutexGuard<'_, Housekeeper> {
    keeper.lock().unwrap_or_else(PoisonError::into_inner)
}

fn run(keeper: &Mutex<Housekeeper>, closed: &PipeReader) {
    let bell = lock(keeper).bell.clone();
    loop {
        let mut keeper = lock(keeper);
        let timeout = Timespec::try_from(keeper.work()).unwrap_or_default();
        let heeded = (!keeper.is_congested()).then(|| keeper.sockets());
        let courier = keeper.courier.socket.clone().filter(|_| heeded.is_some());
        drop(keeper);
        let mut waits = vec![
            PollFd::new(closed, PollFlags::IN),
            PollFd::new(&bell, PollFlags::IN),
        ];
        waits.extend(courier.iter().map(|it| PollFd::new(it, PollFlags::IN)));
        let sockets = heeded.iter().flatten().flat_map(|it| it.all());
        waits.extend(sockets.map(|socket| PollFd::new(socket, PollFlags::IN)));
        // An interrupted wait is only a short one.
        let mut slept = false;
        bell.sleep_unless_woken(|| slept = poll(&mut waits, Some(&timeout)).is_ok());
        if !slept {
            // A bell that never stops must not hide the end.
            let _ = poll(&mut waits, Some(&Timespec::default()));
        }
        if !waits[1].revents().is_empty() {
            bell.silence();
        }
        if !waits[0].revents().is_empty() {
            break;
        }
    }
    lock(keeper).leave();
}
