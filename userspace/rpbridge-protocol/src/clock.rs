//! Relates the device's 32-bit clock to the host's (§13). It uses only integers, so that it can run
//! in the kernel.

/// A reading of the host's monotonic clock, or a span of it, in microseconds.
pub type Micros = u64;

/// How many exchanges are remembered.
const HISTORY: usize = 16;
/// Drift is estimated only once timing noise can move it by less than this.
const MAX_DRIFT_ERROR_PPM: u64 = 50;
/// No crystal is this far off; a device that seems to be has a clock that jumps.
const MAX_DRIFT_PPB: i64 = 2_000_000;
const BILLION: i64 = 1_000_000_000;

/// One PING and its PONG.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exchange {
    /// t1: the host sent the PING.
    pub sent: Micros,
    /// t2: the device received the PING.
    pub device_received: u32,
    /// t3: the device sent the PONG.
    pub device_sent: u32,
    /// t4: the host received the PONG.
    pub received: Micros,
}

impl Exchange {
    /// Returns the time from PING to PONG.
    pub fn round_trip(&self) -> Micros {
        self.received.saturating_sub(self.sent)
    }

    /// Returns the part of the round trip that was not spent in the device.
    pub fn delay(&self) -> Micros {
        self.round_trip().saturating_sub(self.turnaround().into())
    }

    /// Returns the device's clock minus the host's, modulo the device's wrap. It is off by at most
    /// half the [`delay`](Self::delay).
    pub fn offset_us(&self) -> i32 {
        let sample = self.sample();
        sample.device.wrapping_sub(sample.host as u32) as i32
    }

    fn turnaround(&self) -> u32 {
        self.device_sent.wrapping_sub(self.device_received)
    }

    fn sample(&self) -> Sample {
        Sample {
            host: self.received.saturating_sub(self.delay() / 2),
            device: self.device_sent,
            delay: self.delay(),
        }
    }
}

/// One instant on both clocks.
#[derive(Clone, Copy, Debug)]
struct Sample {
    host: Micros,
    device: u32,
    delay: Micros,
}

/// An estimate of the device's clock, from the exchanges with the least delay.
#[derive(Clone, Debug)]
pub struct Clock {
    /// Newest first.
    history: [Option<Sample>; HISTORY],
    anchor: Option<Sample>,
    drift_ppb: i64,
}

impl Clock {
    /// Creates a clock without any samples.
    pub const fn new() -> Self {
        Self {
            history: [None; HISTORY],
            anchor: None,
            drift_ppb: 0,
        }
    }

    /// Updates the estimate with an exchange.
    pub fn add(&mut self, exchange: Exchange) {
        let mut carried = Some(exchange.sample());
        for slot in &mut self.history {
            carried = core::mem::replace(slot, carried);
        }
        let known = || self.history.iter().flatten().copied();
        let newer_half = known().count().div_ceil(2);
        let newer = known().take(newer_half).min_by_key(|s| s.delay);
        let older = known().skip(newer_half).min_by_key(|s| s.delay);
        if let Some(drift) = newer.zip(older).and_then(drift_between) {
            self.drift_ppb = drift;
        }
        // A sample's error is half its delay plus the drift that may have built up since.
        let age = |s: &Sample| exchange.received.saturating_sub(s.host);
        self.anchor =
            known().min_by_key(|s| s.delay / 2 + age(s) / 1_000_000 * MAX_DRIFT_ERROR_PPM);
    }

    /// Returns how much faster the device's clock runs than the host's, in parts per billion.
    pub fn drift_ppb(&self) -> i64 {
        self.drift_ppb
    }

    /// Returns what the device's clock shows at `host`, once there has been an exchange.
    pub fn to_device(&self, host: Micros) -> Option<u32> {
        let anchor = self.anchor?;
        let elapsed = host.wrapping_sub(anchor.host) as i64;
        let elapsed = elapsed.wrapping_add(self.drift_over(elapsed));
        Some(anchor.device.wrapping_add(elapsed as u32))
    }

    /// Returns the host time at which the device's clock showed `device_us`, taking the lap of that
    /// clock that is nearest to `now`.
    pub fn to_host(&self, device_us: u32, now: Micros) -> Option<Micros> {
        let ahead = i64::from(device_us.wrapping_sub(self.to_device(now)?) as i32);
        Some(now.saturating_add_signed(ahead - self.drift_over(ahead)))
    }

    fn drift_over(&self, span: i64) -> i64 {
        span.saturating_mul(self.drift_ppb) / BILLION
    }
}

impl Default for Clock {
    fn default() -> Self {
        Self::new()
    }
}

fn drift_between((newer, older): (Sample, Sample)) -> Option<i64> {
    let span = newer.host.checked_sub(older.host)?;
    let noise = newer.delay / 2 + older.delay / 2 + 1;
    if noise > span / 1_000_000 * MAX_DRIFT_ERROR_PPM {
        return None;
    }
    let gained = newer
        .device
        .wrapping_sub(older.device)
        .wrapping_sub(span as u32) as i32;
    let drift = (i64::from(gained) * BILLION).checked_div(span as i64)?;
    if drift.unsigned_abs() > MAX_DRIFT_PPB as u64 {
        return None;
    }
    Some(drift)
}
