//! Lets DDS applications use a requestor, by a request topic and a reply topic.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use opcua::types::StatusCode;
use taktgate_dds::{Guid, Participant, Sample};
use taktgate_ports::lock;
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::arguments::Outcome;
use crate::machine::{Admission, Executions, Reply};
use crate::pair::{Header, Pair};
use crate::requestor::Shared;
use crate::wire::Contract;
use crate::{now, wait};

/// How long a reply waits for the discovery of its client's reader, and how often it looks.
const PATIENCE: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_millis(5);
/// The most replies that wait so.
const MAX_WAITING: usize = 1024;

/// The `client_id` and the `request_id`.
type Key = (u64, u64);

/// Follows the requestor's signature, which gives the topics their types.
pub(crate) async fn serve(requestor: Arc<Shared>, participant: Result<Participant, String>) {
    let mut contracts = requestor.contract.subscribe();
    loop {
        let contract = contracts.borrow_and_update().clone();
        let opened = contract
            .zip(requestor.plan.from.as_ref())
            .map(|(contract, topics)| {
                let pair = Pair::open(&participant.clone()?, topics, &contract.signature, false)?;
                Ok((Arc::new(pair), contract))
            });
        let pair = |(pair, _): (Arc<Pair>, _)| pair;
        lock(&requestor.inner).pair = opened.clone().map(|it| it.map(pair));
        let work = async {
            match opened {
                Some(Ok((pair, contract))) => Front::new(&requestor, pair, contract).run().await,
                _ => pending().await,
            }
        };
        tokio::select! {
            () = work => {}
            _ = contracts.changed() => {}
        }
    }
}

struct Front {
    requestor: Arc<Shared>,
    pair: Arc<Pair>,
    contract: Arc<Contract>,
    /// A request that is written again is not made again.
    executions: Executions<Key, (Key, Guid)>,
    calls: JoinSet<(Key, Outcome)>,
    replies: JoinSet<()>,
}

impl Front {
    fn new(requestor: &Arc<Shared>, pair: Arc<Pair>, contract: Arc<Contract>) -> Self {
        Self {
            requestor: Arc::clone(requestor),
            pair,
            contract,
            executions: Executions::new(requestor.plan.limits, None),
            calls: JoinSet::new(),
            replies: JoinSet::new(),
        }
    }

    async fn run(mut self) {
        let (mut batch, never) = (Vec::new(), Notify::new());
        loop {
            tokio::select! {
                () = self.pair.reader.take(&mut batch) => {}
                Some(Ok((key, outcome))) = self.calls.join_next() => {
                    self.executions.complete(key, outcome, now());
                }
                Some(_) = self.replies.join_next() => {}
                () = wait(self.executions.deadline(), &never) => {}
            }
            for sample in batch.drain(..) {
                if let Err(reason) = self.take(&sample) {
                    lock(&self.requestor.inner).tally.drop(reason);
                }
            }
            for reply in self.executions.poll(now()) {
                self.reply(reply);
            }
        }
    }

    fn take(&mut self, sample: &Sample) -> Result<(), &'static str> {
        let Some((Header { id, third }, values)) = self.pair.read(sample)? else {
            return Ok(());
        };
        let (timeout, client) = (self.requestor.plan.timeout, sample.info.writer);
        let values = match self
            .executions
            .handle_request(id, (id, client), timeout, now())
        {
            Admission::New => values,
            Admission::Busy => Err(StatusCode::BadTooManyOperations),
            Admission::Repeat => return Err("duplicate"),
            Admission::Full => return Err("table_full"),
        };
        let target = u16::try_from(third).or(Err("malformed"))?;
        let result = self
            .requestor
            .call(&self.contract, (target, values), timeout);
        self.calls.spawn(async move { (id, result.await) });
        Ok(())
    }

    fn reply(
        &mut self,
        Reply {
            to: (id, client),
            outcome,
            ..
        }: Reply<(Key, Guid)>,
    ) {
        let (requestor, pair) = (Arc::clone(&self.requestor), Arc::clone(&self.pair));
        let is_known = move |pair: &Pair| pair.writer.reaches(client.prefix);
        let write = move |pair: &Pair| {
            if outcome.is_some_and(|outcome| write(pair, id, &outcome).is_err()) {
                lock(&requestor.inner).tally.drop("transmit_full");
            }
        };
        if is_known(&pair) || self.replies.len() >= MAX_WAITING {
            return write(&pair);
        }
        // A request can overtake the discovery of its client's reader, which would miss the reply.
        self.replies.spawn(async move {
            let deadline = now() + PATIENCE;
            while !is_known(&pair) && now() < deadline {
                sleep(RETRY).await;
            }
            write(&pair);
        });
    }
}

/// Values that DDS cannot carry leave a reply that says so.
fn write(pair: &Pair, id: Key, outcome: &Outcome) -> Result<(), StatusCode> {
    let header = |status: StatusCode| Header {
        id,
        third: status.bits(),
    };
    let values = Some(&outcome.values).filter(|_| !outcome.is_bad());
    match pair.write(header(outcome.status), values) {
        Err(fault) if values.is_some() => pair.write(
            header(Outcome::new(outcome.status, Err(fault)).status),
            None,
        ),
        written => written,
    }
}
