//! The schedule of faults.

use std::time::Duration;

use fastrand::Rng;
use rpbridge_sim::Faults;

/// The main fault of each round, in the words of `--fault`. A damaged request has the most ways to
/// go wrong, so it comes most often.
const SCHEDULE: [&str; 24] = [
    "reboot",
    "unplug",
    "flip-out",
    "lose",
    "i2c-stuck",
    "flip-out",
    "drop-out",
    "flip-in",
    "mute",
    "flip-out",
    "stray-out",
    "late",
    "flip-out",
    "drop-in",
    "deaf",
    "flip-out",
    "lose",
    "stray-in",
    "flip-out",
    "garbage",
    "flip-out",
    "drop-out",
    "flip-in",
    "flip-out",
];

/// The faults of one round of a run. Each strikes once, and the second often meets the recovery
/// from the first.
#[derive(Debug)]
pub struct FaultRound {
    /// A fault that lasts for a time, if the round starts with one.
    pub outage: Option<(Faults, Duration)>,
    /// The faults for the rest of the round.
    pub strikes: Faults,
}

impl FaultRound {
    /// This many rounds in a row have every kind of fault.
    pub const CYCLE: usize = SCHEDULE.len();

    /// The round with this number. No outage or late reply lasts longer than `longest`.
    pub fn new(number: usize, longest: Duration, rng: &mut Rng) -> Self {
        let (main, time) = (SCHEDULE[number % Self::CYCLE], longest.mul_f64(rng.f64()));
        let second = ["flip-out", "flip-out", "flip-in", "lose"][rng.usize(..4)];
        let mut strike = |kind: &str| match kind {
            "reboot" | "unplug" | "lose" | "late" => format!("{kind}=@{}", rng.u32(1..50)),
            _ => format!("{kind}=@{}", rng.u32(1..2000)),
        };
        let mut strikes = format!("delay={},{}", time.as_millis(), strike(second));
        // Only the faults that last are whole without a count.
        let outage = main.parse().ok().map(|faults| (faults, time));
        if outage.is_none() {
            strikes = format!("{strikes},{}", strike(main));
        }
        Self {
            outage,
            strikes: strikes.parse().expect("the simulator knows these faults"),
        }
    }
}
