//! Targets that a DDS application serves, by a request topic and a reply topic.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use opcua::types::StatusCode;
use taktgate_control_plan::actions::{Signature, Topics};
use taktgate_control_plan::status::{ActionEnd, Reasons};
use taktgate_dds::Participant;
use taktgate_ports::{count, lock};
use tokio::sync::oneshot;

use crate::arguments::{Arguments, Outcome};
use crate::pair::{Header, Pair};
use crate::{Task, unique};

pub(crate) struct Replier {
    shared: Arc<Shared>,
    _listener: Task,
}

struct Shared {
    pair: Pair,
    /// Others may write requests to the same topic.
    client_id: u64,
    table: Mutex<Table>,
}

#[derive(Default)]
struct Table {
    last_request_id: u64,
    waiters: HashMap<u64, oneshot::Sender<Outcome>>,
    dropped: Reasons,
}

/// Takes a request out of the table however its wait ends.
struct Place<'a>(&'a Shared, u64);

impl Drop for Place<'_> {
    fn drop(&mut self) {
        lock(&self.0.table).waiters.remove(&self.1);
    }
}

impl Replier {
    pub(super) fn start(
        participant: &Participant,
        topics: &Topics,
        signature: &Signature,
    ) -> Result<Self, String> {
        let shared = Arc::new(Shared {
            pair: Pair::open(participant, topics, signature, true)?,
            client_id: unique(),
            table: Mutex::default(),
        });
        Ok(Self {
            _listener: Task::spawn(Arc::clone(&shared).listen()),
            shared,
        })
    }

    /// Whether a request would be read, and its reply heard.
    pub(super) fn is_there(&self) -> bool {
        let pair = &self.shared.pair;
        pair.writer.status().matched > 0 && pair.reader.status().matched > 0
    }

    pub(super) async fn ask(&self, target: u16, values: &Arguments) -> Result<Outcome, StatusCode> {
        if !self.is_there() {
            return Err(StatusCode::BadNoCommunication);
        }
        let (shared, (waiter, reply)) = (&*self.shared, oneshot::channel());
        let place = {
            let table = &mut *lock(&shared.table);
            table.last_request_id += 1;
            table.waiters.insert(table.last_request_id, waiter);
            Place(shared, table.last_request_id)
        };
        let header = Header {
            id: (shared.client_id, place.1),
            third: target.into(),
        };
        shared.pair.write(header, Some(values))?;
        reply.await.or(Err(StatusCode::BadShutdown))
    }

    pub(super) fn report(&self, status: &mut ActionEnd) {
        self.shared.pair.report(status);
        for (reason, &number) in &lock(&self.shared.table).dropped {
            count(&mut status.dropped, reason, number);
        }
    }
}

impl Shared {
    async fn listen(self: Arc<Self>) {
        let mut batch = Vec::new();
        loop {
            self.pair.reader.take(&mut batch).await;
            for sample in batch.drain(..) {
                let reply = self.pair.read(&sample);
                let table = &mut *lock(&self.table);
                match reply {
                    Ok(Some((header, values))) if header.id.0 == self.client_id => {
                        match table.waiters.remove(&header.id.1) {
                            Some(waiter) => {
                                _ = waiter.send(Outcome::new(header.third.into(), values))
                            }
                            None => count(&mut table.dropped, "expired", 1),
                        }
                    }
                    Ok(_) => {}
                    Err(reason) => count(&mut table.dropped, reason, 1),
                }
            }
        }
    }
}
