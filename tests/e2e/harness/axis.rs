//! The dataset `Axis`, for the tests that make or read its bytes themselves.

use serde::Deserialize;

use super::Sample;

#[derive(Clone, Copy, Deserialize)]
pub(crate) struct Axis {
    pub(crate) counter: u32,
    pub(crate) position: f64,
    pub(crate) id: u16,
    pub(crate) enabled: bool,
}

impl Axis {
    pub(crate) fn new(counter: u16) -> Self {
        Self {
            counter: counter.into(),
            position: f64::from(counter) * 1234.5 - 0.25,
            id: counter % 3,
            enabled: counter % 2 == 1,
        }
    }

    /// As the peers print it.
    pub(crate) fn sample(self) -> Sample {
        let Self {
            counter,
            position,
            id,
            enabled,
        } = self;
        Sample {
            time: 0,
            values: format!("counter={counter} position={position} id={id} enabled={enabled}"),
        }
    }

    pub(crate) fn samples(counters: impl IntoIterator<Item = u16>) -> Vec<Sample> {
        let axes = counters.into_iter().map(Self::new);
        axes.map(Self::sample).collect()
    }
}
