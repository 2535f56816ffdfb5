//! Backs off between attempts to reach a device, and logs the failures.

use std::fmt::Display;

use rpbridge::{Micros, now};

const FIRST_PAUSE: Micros = 20_000;
const LONGEST_PAUSE: Micros = 1_000_000;

/// A delay that doubles from 20 ms to 1 s. A failure is logged once, however often it repeats.
#[derive(Debug, Default)]
pub struct Retry {
    at: Micros,
    pause: Micros,
    last_failure: String,
}

impl Retry {
    /// Returns when the next attempt is due. The first is due at once.
    pub fn at(&self) -> Micros {
        self.at
    }

    /// Records that `device` could not be reached, or was lost.
    pub fn failed(&mut self, device: impl Display, why: impl Display) {
        self.postpone();
        let failure = why.to_string();
        if failure != self.last_failure {
            tracing::warn!("{device}: {failure}");
            self.last_failure = failure;
        }
    }

    /// Like [`failed`](Self::failed), but logs nothing.
    pub fn postpone(&mut self) {
        self.pause = (2 * self.pause).clamp(FIRST_PAUSE, LONGEST_PAUSE);
        self.at = now() + self.pause;
    }

    /// Records that the device was reached.
    pub fn succeeded(&mut self) {
        *self = Self::default();
    }

    /// Makes the next attempt due at once, because something has changed.
    pub fn retry_now(&mut self) {
        (self.at, self.pause) = (0, 0);
    }

    #[doc(hidden)]
    pub fn hurry(&mut self) {
        self.retry_now();
    }
}
