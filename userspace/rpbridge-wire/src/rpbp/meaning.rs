//! What the numbers in arguments and results stand for.

use std::fmt::Debug;

use rpbridge_protocol::command::values::{
    Direction, EDGE_FALLING, EDGE_RISING, I2C_NO_STOP, LedMode, PWM_INVERT, Phy, PixelFormat, Pull,
    SELFTESTS, SPI_CPHA, SPI_CPOL, SPI_HOLD_CS, SPI_LSB_FIRST,
};
use rpbridge_protocol::command::{AdcReading, Value as Field};
use rpbridge_protocol::{Command, Subsystem};
use serde_json::{Value, json};

/// Whether people write this field in hex.
pub(super) fn is_hex(name: &str) -> bool {
    [
        "addr", "flags", "mask", "values", "levels", "passed", "bits",
    ]
    .contains(&name)
}

/// The names or numbers behind a choice, a mask or a packed list.
pub(super) fn meaning(command: Command, name: &str, field: Field<'_>) -> Option<Value> {
    match field {
        Field::Unsigned(number) => of_number(command.subsystem, name, number),
        Field::Bytes(bytes @ [_, ..]) => of_bytes(name, bytes),
        _ => None,
    }
}

fn of_number(subsystem: Subsystem, name: &str, number: u64) -> Option<Value> {
    let byte = number as u8;
    let named = |bits: &[(u8, &str)]| {
        let set = bits.iter().filter(|(bit, _)| byte & bit != 0);
        list(set.map(|(_, name)| *name))
    };
    let bits = (0..64).filter(|bit: &usize| number >> bit & 1 != 0);
    match (subsystem, name) {
        (Subsystem::SYS, "mode") => choice(LedMode::from_wire(byte)),
        (Subsystem::SYS, "mask" | "passed") => list(bits.filter_map(|n| SELFTESTS.get(n).copied())),
        (Subsystem::I2C, "flags") => named(&[(I2C_NO_STOP, "no-stop")]),
        (Subsystem::SPI, "flags") => named(&[(SPI_HOLD_CS, "hold-cs")]),
        (Subsystem::SPI, "mode") => named(&[
            (SPI_CPHA, "cpha"),
            (SPI_CPOL, "cpol"),
            (SPI_LSB_FIRST, "lsb-first"),
        ]),
        (Subsystem::GPIO, "dir") => choice(Direction::from_wire(byte)),
        (Subsystem::GPIO, "pull") => choice(Pull::from_wire(byte)),
        (Subsystem::GPIO, "edges") => named(&[(EDGE_RISING, "rising"), (EDGE_FALLING, "falling")]),
        (Subsystem::GPIO | Subsystem::ADC, "mask" | "values" | "levels") => list(bits),
        (Subsystem::PWM, "flags") => named(&[(PWM_INVERT, "invert")]),
        (Subsystem::UART, "phy") => choice(Phy::from_wire(byte)),
        (Subsystem::LED, "format") => choice(PixelFormat::from_wire(byte)),
        _ => None,
    }
}

fn of_bytes(name: &str, bytes: &[u8]) -> Option<Value> {
    match name {
        "pins" => list(bytes.iter().copied()),
        "bitmap" => {
            let answered = |addr: &usize| {
                bytes
                    .get(addr / 8)
                    .is_some_and(|b| b >> (addr % 8) & 1 != 0)
            };
            list((0..128).filter(answered).map(|addr| format!("{addr:#04x}")))
        }
        "readings" => list(
            AdcReading::list(bytes)
                .map(|r| json!({"channel": r.channel, "raw": r.raw, "mv": r.mv})),
        ),
        _ => None,
    }
}

fn choice(choice: Option<impl Debug>) -> Option<Value> {
    choice.map(|choice| format!("{choice:?}").to_lowercase().into())
}

fn list(items: impl Iterator<Item = impl Into<Value>>) -> Option<Value> {
    let items: Vec<Value> = items.map(Into::into).collect();
    if items.is_empty() {
        None
    } else {
        Some(items.into())
    }
}
