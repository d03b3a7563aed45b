//! The simulated machine: a gantry with three linear axes and a rotary one.

use std::array;
use std::f64::consts::TAU;
use std::fmt::Debug;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// How often each side sends.
pub(crate) const CYCLE: Duration = Duration::from_millis(1);
/// How many cycles the axes lag behind their targets.
const LAG: f64 = 8.0;

pub(crate) struct Axis {
    pub(crate) name: &'static str,
    pub(crate) unit: &'static str,
    /// It moves between plus and minus this.
    pub(crate) reach: f64,
    hertz: f64,
}

pub(crate) const AXES: [Axis; 4] = [
    Axis::new("X", "mm", 400.0, 0.21),
    Axis::new("Y", "mm", 250.0, 0.34),
    Axis::new("Z", "mm", 80.0, 0.55),
    Axis::new("C", "°", 170.0, 0.13),
];

impl Axis {
    const fn new(name: &'static str, unit: &'static str, reach: f64, hertz: f64) -> Self {
        Self {
            name,
            unit,
            reach,
            hertz,
        }
    }

    fn angle(&self, cycle: f64) -> f64 {
        TAU * self.hertz * cycle * CYCLE.as_secs_f64()
    }

    fn position(&self, cycle: f64) -> f64 {
        self.reach * self.angle(cycle).sin()
    }

    fn velocity(&self, cycle: f64) -> f64 {
        self.reach * TAU * self.hertz * self.angle(cycle).cos()
    }
}

/// A value that follows from its number alone, so that it can be checked however late it comes.
pub(crate) trait Sample: Clone + Debug + PartialEq {
    fn numbered(cycle: u64) -> Self;
    fn number(&self) -> u64;
}

/// From the cell to DDS. The members are the dataset's fields in `gateway.toml`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Feedback {
    pub(crate) cycle: u64,
    pub(crate) position: [f64; AXES.len()],
    pub(crate) velocity: [f64; AXES.len()],
    pub(crate) gripping: bool,
}

/// From DDS to the cell. The members are the dataset's fields in `gateway.toml`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Command {
    pub(crate) cycle: u64,
    pub(crate) target: [f64; AXES.len()],
    pub(crate) grip: bool,
}

fn grips(cycle: f64) -> bool {
    AXES[0].velocity(cycle) > 0.0
}

impl Sample for Feedback {
    fn numbered(cycle: u64) -> Self {
        let then = cycle as f64 - LAG;
        Self {
            cycle,
            position: array::from_fn(|axis| AXES[axis].position(then)),
            velocity: array::from_fn(|axis| AXES[axis].velocity(then)),
            gripping: grips(then),
        }
    }

    fn number(&self) -> u64 {
        self.cycle
    }
}

impl Sample for Command {
    fn numbered(cycle: u64) -> Self {
        Self {
            cycle,
            target: array::from_fn(|axis| AXES[axis].position(cycle as f64)),
            grip: grips(cycle as f64),
        }
    }

    fn number(&self) -> u64 {
        self.cycle
    }
}
