//! The `pwm` verbs.

use rpbridge::ops::pwm::{self, Settings, State};
use rpbridge::{Pin, Result};
use serde_json::{Value, json};

use crate::values::{self, List, flat};
use crate::{Context, Report};

const EXAMPLES: &str = "\
Examples:
  rpbridge pwm set 40 1kHz 25%
  rpbridge pwm duty 40 0.5
  rpbridge pwm stop 40
  rpbridge pwm list

An even pin and the next share a counter: once both are set, their rate is fixed until the bridge
reboots, and they start and stop together.";

#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Output {
    /// The pin's number
    #[arg(value_parser = values::pin)]
    pin: Pin,
}

#[derive(Clone, Debug, clap::Args)]
pub struct Outputs {
    /// Pin numbers
    #[arg(required = true, value_parser = values::pins)]
    pins: Vec<List<Pin>>,
}

/// Generate PWM signals
#[derive(Clone, Debug, clap::Subcommand)]
#[command(after_help = EXAMPLES)]
pub enum Verb {
    /// Show each pin that can do PWM
    List,
    /// Start an output, and show its actual settings
    #[command(alias = "config")]
    Set {
        #[command(flatten)]
        output: Output,
        /// The frequency, such as 50 or 20kHz
        #[arg(value_parser = values::rate)]
        rate: u32,
        /// The duty cycle, such as 25% or 0.25
        #[arg(value_parser = values::fraction)]
        duty: f64,
        /// Invert the output, so that it is low for the duty cycle
        #[arg(long)]
        invert: bool,
    },
    /// Change an output's duty cycle
    Duty {
        #[command(flatten)]
        output: Output,
        /// The duty cycle, such as 25% or 0.25
        #[arg(value_parser = values::fraction)]
        duty: f64,
    },
    /// Restart stopped outputs
    Start(Outputs),
    /// Halt outputs at whatever level they have
    Stop(Outputs),
    /// Show an output's settings
    Get(Output),
}

impl Verb {
    pub(super) fn is_one_command(&self) -> bool {
        matches!(self, Self::Duty { .. } | Self::Get(_))
    }

    pub(super) async fn run(self, context: &Context) -> Result<Report> {
        let port = &context.port;
        Ok(match self {
            Self::List => {
                let outputs = pwm::list(port).await?.into_iter();
                let outputs = outputs.map(|(pin, state)| describe(pin, state));
                Report::records("pins", outputs.collect())
            }
            Self::Set {
                output: Output { pin },
                rate: hz,
                duty,
                invert,
            } => {
                let duty = pwm::duty_from_fraction(duty)?;
                let state = pwm::configure(port, pin, Settings { hz, duty, invert }).await?;
                Report::fields(describe(pin, Some(state)))
            }
            Self::Duty { output, duty } => {
                let duty = pwm::duty_from_fraction(duty)?;
                pwm::set_duty(port, output.pin, duty).await?.into()
            }
            Self::Start(outputs) => pwm::start(port, &flat(&outputs.pins)).await?.into(),
            Self::Stop(outputs) => pwm::stop(port, &flat(&outputs.pins)).await?.into(),
            Self::Get(Output { pin }) => {
                Report::fields(describe(pin, Some(pwm::state(port, pin).await?)))
            }
        })
    }
}

fn describe(pin: Pin, state: Option<State>) -> Value {
    let percent = |state: State| match state.duty {
        pwm::FULL_DUTY => 100.0,
        duty => (f64::from(duty) * 1e4 / 65536.0).round() / 100.0,
    };
    json!({
        "pin": pin.0,
        "hz": state.map(|state| state.hz),
        "duty_percent": state.map(percent),
        "running": state.is_some_and(|state| state.running),
        "invert": state.map(|state| state.invert),
    })
}
