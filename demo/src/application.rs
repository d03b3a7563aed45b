//! The DDS application. It is built on rustdds, and shares no code with the gateway.

use std::io::ErrorKind;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use rustdds::mio1::{Events, Interest, Poll, Token};
use rustdds::policy::{History, Reliability};
use rustdds::{DomainParticipantBuilder, QosPolicyBuilder, ReadCondition, TopicKind};

use crate::ledger::Ledgers;
use crate::machine::{Command, Feedback};
use crate::network::Network;
use crate::workers::{STEP_PATIENCE, Workers, sleep_until_phase};

/// When in the cycle a command is written: after the feedback, and in time for the gateway's
/// PublishingOffset.
const PHASE: Duration = Duration::from_micros(300);

/// Must be called on the application's host.
pub(crate) fn start(network: &Network, ledgers: &Ledgers, workers: &mut Workers) -> Result<()> {
    // Left alone, rustdds joins groups, announces itself and offers locators on every interface.
    let participant = DomainParticipantBuilder::new(network.domain)
        .with_only_networks([network.application.address])
        .build()
        .context("cannot start the DDS application")?;
    let qos = QosPolicyBuilder::new()
        .reliability(Reliability::BestEffort)
        .history(History::KeepLast { depth: 4096 })
        .build();
    let topic = |name: &str, type_name: &str| {
        participant.create_topic(name.into(), type_name.into(), &qos, TopicKind::NoKey)
    };
    let mut reader = (participant.create_subscriber(&qos)?)
        .create_datareader_no_key_cdr::<Feedback>(&topic("cell/feedback", "Feedback")?, None)?;
    let writer = (participant.create_publisher(&qos)?)
        .create_datawriter_no_key_cdr::<Command>(&topic("cell/command", "Command")?, None)?;

    let mut poll = Poll::new()?;
    let mut events = Events::with_capacity(1);
    (poll.registry()).register(&mut reader, Token(0), Interest::READABLE)?;
    let ledger = Arc::clone(&ledgers.to_dds);
    let owner = participant.clone();
    workers.repeat("DDS reader", move || {
        // An endpoint does not keep its participant alive.
        let _alive = &owner;
        match poll.poll(&mut events, Some(STEP_PATIENCE)) {
            Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error.into()),
            _ => {}
        }
        match reader.take(usize::MAX, ReadCondition::any()) {
            Ok(samples) => {
                let arrival = Instant::now();
                for sample in samples {
                    ledger.receive(sample.into_value(), arrival);
                }
            }
            Err(error) => ledger.reject(format!("an unreadable sample: {error}")),
        }
        Ok(())
    })?;

    let ledger = Arc::clone(&ledgers.to_cell);
    workers.repeat("DDS writer", move || {
        let _alive = &participant;
        sleep_until_phase(PHASE);
        (writer.write(ledger.issue(), None)).map_err(|error| anyhow!("{error}"))
    })
}
