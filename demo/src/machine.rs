//! The simulated machine: a gantry with three linear axes and a rotary one.

use std::f64::consts::TAU;
use std::fmt::Debug;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// How often each side sends.
pub(crate) const CYCLE: Duration = Duration::from_millis(1);
/// How far the axes lag behind their targets, in seconds.
const LAG: f64 = 0.004;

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

    fn angle(&self, seconds: f64) -> f64 {
        TAU * self.hertz * seconds
    }

    fn position(&self, seconds: f64) -> f64 {
        self.reach * self.angle(seconds).sin()
    }

    fn velocity(&self, seconds: f64) -> f64 {
        self.reach * TAU * self.hertz * self.angle(seconds).cos()
    }
}

/// What one side sends.
pub(crate) trait Sample: Clone + Debug + PartialEq {
    /// The value with this number, `seconds` into the motion.
    fn at(number: u64, seconds: f64) -> Self;
    fn number(&self) -> u64;
}

/// From the cell to DDS. The members are the dataset's fields in `gateway.toml`, whose arrays are
/// sequences on DDS, with a value for each axis.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Feedback {
    pub(crate) cycle: u64,
    pub(crate) position: Vec<f64>,
    pub(crate) velocity: Vec<f64>,
    pub(crate) gripping: bool,
}

/// From DDS to the cell. The members are the dataset's fields in `gateway.toml`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Command {
    pub(crate) cycle: u64,
    pub(crate) target: Vec<f64>,
    pub(crate) grip: bool,
}

fn grips(seconds: f64) -> bool {
    AXES[0].velocity(seconds) > 0.0
}

impl Sample for Feedback {
    fn at(cycle: u64, seconds: f64) -> Self {
        let then = seconds - LAG;
        Self {
            cycle,
            position: AXES.iter().map(|axis| axis.position(then)).collect(),
            velocity: AXES.iter().map(|axis| axis.velocity(then)).collect(),
            gripping: grips(then),
        }
    }

    fn number(&self) -> u64 {
        self.cycle
    }
}

impl Sample for Command {
    fn at(cycle: u64, seconds: f64) -> Self {
        Self {
            cycle,
            target: AXES.iter().map(|axis| axis.position(seconds)).collect(),
            grip: grips(seconds),
        }
    }

    fn number(&self) -> u64 {
        self.cycle
    }
}
