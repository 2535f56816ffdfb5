//! Use an RPBridge from Rust.
//!
//! A [`Bridge`] works the same through the daemon, the kernel module, libusb or the simulator.
//!
//! ```
//! use rpbridge::{Bridge, Reply, Request};
//!
//! let bridge = Bridge::open("sim")?;
//! let answer = bridge.call(&Request::i2c_xfer(0, 0x48, &[0x00], 2, true))?;
//! assert_eq!(answer.reply(), Reply::Transfer { rx_len: 2, rx: &[0x19, 0x00] });
//! # Ok::<(), rpbridge::Error>(())
//! ```

mod bridge;
mod client;
pub mod connection;
mod engine;
mod error;
mod explain;
pub mod find;
mod info;
pub mod link;
pub mod ops;
pub mod port;
pub mod turns;

pub use bridge::{Bridge, OpenOptions};
pub use client::Client;
pub use error::{Error, ErrorKind, Result};
pub use find::{DeviceSpec, Found, Route, list};
pub use info::DeviceInfo;
pub use port::{Answer, EdgeEvent, Notice, Port, Tick};
pub use rpbridge_protocol as protocol;
pub use rpbridge_protocol::{Micros, Pin, Reply, Request, Status};

/// The host's clock: `CLOCK_MONOTONIC` in microseconds. Edges and ticks are timed on it.
pub fn now() -> Micros {
    let time = nix::time::ClockId::CLOCK_MONOTONIC.now();
    std::time::Duration::from(time.expect("Linux has a monotonic clock")).as_micros() as Micros
}
