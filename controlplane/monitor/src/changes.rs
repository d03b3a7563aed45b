//! A log line for each `state` in the status that differs from the last look.

use std::collections::HashMap;
use std::convert::Infallible;
use std::time::{Duration, Instant};

use serde_json::Value;
use tokio::time::sleep;
use tracing::{info, warn};

use crate::Source;
use crate::view::View;

const PERIOD: Duration = Duration::from_secs(1);
const LONGEST_PERIOD: Duration = Duration::from_secs(10);
/// A large status is looked at less often, so that this takes a twentieth of a core at most.
const REST: u32 = 20;

pub(crate) async fn log(view: &View<impl Source>) -> Infallible {
    let (mut known, mut pause) = (HashMap::new(), PERIOD);
    loop {
        sleep(pause).await;
        let start = Instant::now();
        if let Ok(snapshot) = view.snapshot().await {
            let before = std::mem::take(&mut known);
            visit(&snapshot.status, "", &mut |item, to, why| {
                let from = before.get(item).map(String::as_str);
                match to {
                    _ if from == Some(to) => {}
                    "PreOperational" if from.is_none() => {}
                    "Error" => warn!(item, from, to, why, "state changed"),
                    _ => info!(item, from, to, why, "state changed"),
                }
                known.insert(item.to_owned(), to.to_owned());
            });
            // A data plane that is silent for a while still has the states that it had.
            if snapshot.status.get("error").is_some() {
                known = before.into_iter().chain(known).collect();
            }
        }
        pause = (start.elapsed() * REST).clamp(PERIOD, LONGEST_PERIOD);
    }
}

/// Calls `found` with the path and the state of all that has one, and any reason that it gives.
fn visit(value: &Value, path: &str, found: &mut impl FnMut(&str, &str, Option<&str>)) {
    if let Some(state) = value["state"].as_str() {
        let why = ["error", "waiting_for"].map(|key| value[key].as_str());
        found(path, state, why[0].or(why[1]));
    }
    let members = value.as_object().into_iter().flatten();
    for (key, inner) in members.filter(|(_, inner)| inner.is_object()) {
        let dot = if path.is_empty() { "" } else { "." };
        visit(inner, &format!("{path}{dot}{key}"), found);
    }
}
