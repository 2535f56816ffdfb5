//! The delay that many drivers ask for.

use std::time::Duration;

/// An [`embedded_hal::delay::DelayNs`] that sleeps on the host. Every call on a handle has ended on
/// the bus before it returns, so the chip gets at least the time that was asked for.
///
/// With the feature `async` it implements the async trait too, on a timer thread that the whole
/// process shares.
#[derive(Clone, Copy, Debug, Default)]
pub struct Delay;

impl embedded_hal::delay::DelayNs for Delay {
    fn delay_ns(&mut self, ns: u32) {
        std::thread::sleep(Duration::from_nanos(ns.into()));
    }
}
