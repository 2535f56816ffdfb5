//! Fails the build if a number in the header differs from the protocol's.

use rpbridge_protocol::command::values::*;
use rpbridge_protocol::{self as protocol, Channel, Pin, Status, Subsystem, caps, hub, stream};

use crate::abi::*;

macro_rules! same {
    ($($header:ident = $value:expr,)*) => {
        const _: () = { $(assert!($header as u64 == $value as u64, stringify!($header));)* };
    };
}

same! {
    RPBP_MAX_PAYLOAD_LEN = protocol::MAX_PAYLOAD_LEN,
    RPBP_MAX_FRAME_LEN = protocol::MAX_FRAME_LEN,
    RPBP_MAX_MESSAGE_LEN = protocol::MAX_MESSAGE_LEN,
    RPBP_FIRST_STREAM = Channel::FIRST_STREAM.0,
    RPBP_OK = Status::OK.0,
    RPBP_EAGAIN = Status::EAGAIN.0,
    RPBP_EINVAL = Status::EINVAL.0,
    RPBP_EPERM = Status::EPERM.0,
    RPBP_ENOENT = Status::ENOENT.0,
    RPBP_EIO = Status::EIO.0,
    RPBP_ETIMEDOUT = Status::ETIMEDOUT.0,
    RPBP_EMSGSIZE = Status::EMSGSIZE.0,
    RPBP_ECRC = Status::ECRC.0,
    RPBP_EPROTO = Status::EPROTO.0,
    RPBP_ENOTSUP = Status::ENOTSUP.0,
    RPBP_EBUSY = Status::EBUSY.0,
    RPBP_ECANCELED = Status::ECANCELED.0,
    RPBP_ENOSPC = Status::ENOSPC.0,
    RPBP_EOVERFLOW = Status::EOVERFLOW.0,
    RPBP_ENODEV = Status::ENODEV.0,
    RPBP_I2C_NO_STOP = I2C_NO_STOP,
    RPBP_SPI_HOLD_CS = SPI_HOLD_CS,
    RPBP_SPI_CPHA = SPI_CPHA,
    RPBP_SPI_CPOL = SPI_CPOL,
    RPBP_SPI_MIN_HZ = SPI_MIN_HZ,
    RPBP_EDGE_RISING = EDGE_RISING,
    RPBP_EDGE_FALLING = EDGE_FALLING,
    RPBP_PWM_INVERT = PWM_INVERT,
    RPBP_PWM_FULL_DUTY = PWM_FULL_DUTY,
    RPBP_PWM_MIN_HZ = PWM_MIN_HZ,
    RPBP_PWM_CLOCK_HZ = PWM_CLOCK_HZ,
    RPBP_ONEWIRE_MAX_READ = ONEWIRE_MAX_READ,
    RPBP_TRIPLET_FIRST = TRIPLET_FIRST,
    RPBP_TRIPLET_COMPLEMENT = TRIPLET_COMPLEMENT,
    RPBP_TRIPLET_WRITTEN = TRIPLET_WRITTEN,
    RPBP_SUBSYSTEM_I2C = Subsystem::I2C.0,
    RPBP_SUBSYSTEM_SPI = Subsystem::SPI.0,
    RPBP_SUBSYSTEM_GPIO = Subsystem::GPIO.0,
    RPBP_SUBSYSTEM_ADC = Subsystem::ADC.0,
    RPBP_SUBSYSTEM_ONEWIRE = Subsystem::ONEWIRE.0,
    RPBP_OWN_WAIT_LIMIT = OWN_WAIT_LIMIT,
    RPBP_MAX_HOLDER_LEN = hub::MAX_HOLDER_LEN,
    RPBP_WAIT_LIMIT_MS = hub::WAIT_LIMIT / 1000,
    RPBP_NO_PIN = Pin::NONE.0,
    RPBP_GPIO_INPUT = Direction::Input,
    RPBP_GPIO_OUTPUT = Direction::Output,
    RPBP_PULL_NONE = Pull::None,
    RPBP_PULL_UP = Pull::Up,
    RPBP_PULL_DOWN = Pull::Down,
    RPBP_LED_AUTO = LedMode::Auto,
    RPBP_LED_STEADY = LedMode::Steady,
    RPBP_ADC_MAX_RATE_HZ = stream::MAX_RATE_HZ,
    RPBP_MAX_TICK_SAMPLES = stream::MAX_TICK_SAMPLES,
    RPBP_MAX_INSTANCES = caps::MAX_INSTANCES,
    RPBP_MAX_CHIP_SELECTS = caps::MAX_CHIP_SELECTS,
}
