//! The subscription mapping (gateway specification, 8.4).

mod input;
mod mapping;
mod output;
mod request;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use taktgate_control_plan::status::{self, State};
use taktgate_control_plan::subscription as plan;
use taktgate_dds::{Participant, Topic, Writer};
use taktgate_opcua::Client;
use tokio::task::JoinSet;

use self::input::Input;
use self::mapping::Mapping;

/// A running subscription mapping. Dropping it deletes its subscriptions and its writers.
pub struct Subscription {
    shared: Arc<Shared>,
    _inputs: JoinSet<()>,
}

struct Shared {
    name: String,
    plan: plan::Subscription,
    inputs: Vec<Mutex<status::Input>>,
    mapping: Mutex<Mapping>,
}

impl Subscription {
    /// Starts on the current tokio runtime, with a client for each input and a participant for
    /// each writer. An output that consists of constants is written at once.
    pub fn start(
        name: &str,
        plan: &plan::Subscription,
        clients: Vec<Client>,
        participants: &[Participant],
    ) -> Result<Self, String> {
        let writers = plan.writers.iter().zip(participants).map(writer);
        let mut mapping = Mapping::new(name, plan, writers.collect::<Result<_, _>>()?)?;
        mapping.flush();
        let waiting = |input: &plan::Input| status::Input::new(input.items.len()).into();
        let shared = Arc::new(Shared {
            name: name.into(),
            plan: plan.clone(),
            inputs: plan.inputs.iter().map(waiting).collect(),
            mapping: mapping.into(),
        });
        let inputs = clients.into_iter().enumerate();
        let inputs = inputs.map(|(index, it)| Input::new(Arc::clone(&shared), index, it).run());
        Ok(Self {
            _inputs: inputs.collect(),
            shared,
        })
    }

    /// Its inputs, outputs and counters.
    pub fn status(&self) -> status::Subscription {
        let inputs = self.shared.plan.inputs.iter().zip(&self.shared.inputs);
        let inputs: BTreeMap<_, _> =
            (inputs.map(|(plan, it)| (plan.name.clone(), lock(it).clone()))).collect();
        let outputs = lock(&self.shared.mapping).status();
        let any_input = |state| inputs.values().any(|it: &status::Input| it.state == state);
        // An output that waits for its first event is not held against it.
        let state =
            if any_input(State::Error) || outputs.values().any(|it| it.state == State::Error) {
                State::Error
            } else if any_input(State::PreOperational) {
                State::PreOperational
            } else {
                State::Operational
            };
        status::Subscription {
            state,
            error: None,
            inputs,
            outputs,
        }
    }
}

impl Shared {
    /// Writes or withdraws what `change` has touched.
    fn map(&self, change: impl FnOnce(&mut Mapping)) {
        let mut mapping = lock(&self.mapping);
        change(&mut mapping);
        mapping.flush();
    }
}

fn writer((plan, participant): (&plan::Writer, &Participant)) -> Result<Writer, String> {
    let ty = plan.ty.as_struct().ok_or("a topic's type is a struct")?;
    let mut topic = Topic::new(&plan.topic, Arc::clone(ty));
    topic.type_name.clone_from(&plan.type_name);
    (participant.writer(&topic, &plan.qos)).map_err(|error| error.to_string())
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
