//! Describes a failed command: what failed and, where it is known, what to do.

use rpbridge_protocol::command::values::SPI_MIN_HZ;
use rpbridge_protocol::status::Printable;
use rpbridge_protocol::{Command, Pin, Request, Status, Subsystem};

use crate::{Error, ErrorKind};

/// `reason` is what came with the status, if anything did.
pub(crate) fn failure(payload: &[u8], status: Status, reason: &[u8]) -> Error {
    let command = Command::split(payload).map(|split| split.0);
    let subsystem = command.map(|command| command.subsystem);
    let kind = match status {
        Status::ENODEV if subsystem == Some(Subsystem::I2C) => ErrorKind::Nack,
        Status::EBUSY => ErrorKind::Busy,
        Status::ETIMEDOUT => ErrorKind::Timeout,
        Status::ENOTSUP => ErrorKind::Unsupported,
        _ => ErrorKind::Device,
    };
    let name = command.map_or_else(|| "PING".to_owned(), |command| command.to_string());
    let known = Request::decode(payload)
        .ok()
        .and_then(|request| cause(&request, status));
    let message = match (reason, known) {
        ([], Some(cause)) => cause,
        ([], None) => format!("{name} failed with {status}: {}", meaning(status)),
        _ if subsystem == Some(Subsystem::HUB) => Printable(reason).to_string(),
        _ => format!("{name}: {}", Printable(reason)),
    };
    Error::new(kind, message).with_status(status)
}

/// The reason for an `EBUSY` after waiting for the lock of `holder`. It is still to be escaped.
pub(crate) fn locked_by(holder: &[u8]) -> Vec<u8> {
    [b"busy: locked by ", holder].concat()
}

fn meaning(status: Status) -> &'static str {
    match status {
        Status::EAGAIN => "the unit did not start",
        Status::EINVAL => "the bridge does not accept one of the arguments",
        Status::EPERM => "not possible in this state",
        Status::ENOENT => "no such command, bus, pin or channel",
        Status::EIO => "bus fault",
        Status::ETIMEDOUT => "timed out on the bus",
        Status::EMSGSIZE => "wrong length",
        Status::ENOTSUP => "not supported by this bridge",
        Status::EBUSY => "busy",
        Status::ECANCELED => "the transaction or its lock was lost, and it may have partly run",
        _ => "no further cause given",
    }
}

fn cause(request: &Request<'_>, status: Status) -> Option<String> {
    use Request as R;

    Some(match (*request, status) {
        (R::I2cXfer { bus, addr, .. } | R::I2cProbe { bus, addr }, Status::ENODEV) => {
            format!("no ACK from {addr:#04x} on I2C bus {bus}")
        }
        (R::I2cXfer { bus, addr, .. } | R::I2cProbe { bus, addr }, Status::ETIMEDOUT) => format!(
            "timed out on I2C bus {bus} at {addr:#04x}: a chip is holding a line low, or the \
             transfer needs more than 100 ms at this clock rate"
        ),
        (R::I2cXfer { bus, .. } | R::I2cProbe { bus, .. } | R::I2cScan { bus }, Status::EBUSY) => {
            format!("I2C bus {bus} is busy: another client has withheld its STOP")
        }
        (R::I2cSetFreq { bus, hz }, Status::EINVAL) => {
            format!("I2C bus {bus} cannot run at {hz} Hz")
        }
        (R::SpiSetFreq { bus, hz }, Status::EINVAL) if hz < SPI_MIN_HZ => {
            format!("SPI bus {bus} cannot run below {SPI_MIN_HZ} Hz")
        }
        (R::SpiSetMode { .. }, Status::ENOTSUP) => "the bridge cannot send LSB first".to_owned(),
        (R::SpiXfer { cs_pin, .. } | R::SpiCsAssert { cs_pin }, Status::EBUSY) => format!(
            "chip select pin {cs_pin} is busy: another function has claimed it, or another client \
             is holding the bus"
        ),
        (R::GpioConfigure { pin, .. }, Status::EBUSY) => taken(pin),
        (R::PwmConfigure { pin, .. }, Status::EBUSY) => {
            format!("{}; or its slice partner runs at another rate", taken(pin))
        }
        (R::GpioConfigure { pin, .. }, Status::ENOENT) => format!("pin {pin} is not a GPIO pin"),
        (R::PwmConfigure { pin, .. }, Status::ENOENT) => format!("pin {pin} cannot do PWM"),
        (R::PwmConfigure { hz, .. }, Status::EINVAL) => format!("PWM cannot run at {hz} Hz"),
        (R::GpioSet { pin, .. }, Status::EPERM) => {
            format!("pin {pin} is not configured as an output")
        }
        (R::GpioGet { pin } | R::GpioWatch { pin, .. } | R::GpioUnwatch { pin }, Status::EPERM) => {
            format!("pin {pin} is not configured for GPIO")
        }
        (
            R::PwmSetDuty { pin, .. }
            | R::PwmStart { pin }
            | R::PwmStop { pin }
            | R::PwmGetState { pin },
            Status::ENOENT,
        ) => format!("pin {pin} is not configured for PWM"),
        (R::AdcRead { channel }, Status::ENOENT) => format!("there is no ADC channel {channel}"),
        (R::AdcStreamStart { .. }, Status::EBUSY) => {
            "the ADC is busy: another client is streaming".to_owned()
        }
        (R::AdcRead { .. } | R::AdcReadMany { .. } | R::AdcTempRead, Status::EBUSY) => {
            "the ADC is in use for a stream".to_owned()
        }
        (R::I2sWrite { .. }, Status::EPERM) => "I2S is stopped: start it first".to_owned(),
        _ => return None,
    })
}

fn taken(pin: Pin) -> String {
    format!("pin {pin} is busy: another function has claimed it until the bridge reboots")
}
