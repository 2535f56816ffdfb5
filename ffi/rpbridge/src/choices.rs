//! Numbers, enums and flags from C. The header's enums have the values of the wire.

use std::ffi::c_uint;

use rpbridge::ops::gpio::{Direction, Edges, Pull};
use rpbridge::ops::led::PixelFormat;
use rpbridge::ops::sys::LedMode;
use rpbridge::ops::uart::Phy;
use rpbridge::{Error, Pin};

use crate::abi;
use crate::args::Plain;
use crate::error::{Failure, Result};

macro_rules! numbers {
    ($($type:ty),*) => {$(
        impl Plain for $type {
            type Raw = Self;

            fn check(raw: Self) -> Result<Self> {
                Ok(raw)
            }
        }
    )*};
}

numbers!(bool, u8, u16, u32, u64, usize, i32);

impl Plain for Pin {
    type Raw = u8;

    fn check(raw: u8) -> Result<Self> {
        Ok(Self(raw))
    }
}

macro_rules! enums {
    ($($type:ty { $($name:ident => $variant:ident),* })*) => {$(
        impl Plain for $type {
            type Raw = c_uint;

            fn check(raw: c_uint) -> Result<Self> {
                const { $(assert!(abi::$name == Self::$variant as c_uint);)* }
                match raw {
                    $(abi::$name => Ok(Self::$variant),)*
                    _ => Err(unknown(raw)),
                }
            }
        }
    )*};
}

enums! {
    Direction { RPBRIDGE_INPUT => Input, RPBRIDGE_OUTPUT => Output }
    Pull { RPBRIDGE_PULL_NONE => None, RPBRIDGE_PULL_UP => Up, RPBRIDGE_PULL_DOWN => Down }
    Edges { RPBRIDGE_RISING => Rising, RPBRIDGE_FALLING => Falling, RPBRIDGE_BOTH_EDGES => Both }
    PixelFormat { RPBRIDGE_GRB => Grb, RPBRIDGE_RGB => Rgb, RPBRIDGE_GRBW => Grbw }
    Phy {
        RPBRIDGE_PHY_OFF => Off, RPBRIDGE_PHY_TTL => Ttl,
        RPBRIDGE_PHY_RS232 => Rs232, RPBRIDGE_PHY_RS485 => Rs485
    }
    LedMode {
        RPBRIDGE_LED_AUTO => Auto, RPBRIDGE_LED_STEADY => Steady, RPBRIDGE_LED_BLINK => Blink,
        RPBRIDGE_LED_PULSE => Pulse, RPBRIDGE_LED_FAST_BLINK => FastBlink
    }
}

const _: () = assert!(abi::RPBRIDGE_NO_PIN == Pin::NONE.0 as u32);
const _: () = assert!(abi::RPBRIDGE_PWM_FULL_DUTY == rpbridge::ops::pwm::FULL_DUTY as u32);

/// Whether the one flag that a function knows is set. Others are refused, and so free for later.
pub struct Flag<const BIT: u32>(pub bool);

impl<const BIT: u32> Plain for Flag<BIT> {
    type Raw = u32;

    fn check(raw: u32) -> Result<Self> {
        match raw & !BIT {
            0 => Ok(Self(raw != 0)),
            _ => Err(unknown(raw)),
        }
    }
}

pub fn unknown(raw: u32) -> Failure {
    Error::invalid(format!("has the unknown value {raw}")).into()
}
