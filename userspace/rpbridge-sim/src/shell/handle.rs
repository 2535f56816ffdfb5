//! A test's hold on a running simulator.

use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::sys::socket::{MsgFlags, send};

use super::pump::Pump;
use crate::{
    BusEvent, Counters, Faults, Micros, Options, Outputs, Record, Simulator, Violation, micros,
};

/// Is shown the record before the host is sent anything that follows from it.
pub(crate) type Observer = Box<dyn FnMut(&mut Record) + Send>;

pub(super) struct State {
    pub simulator: Simulator,
    pub stopping: bool,
    observer: Option<Observer>,
}

impl State {
    pub fn report(&mut self) {
        if let Some(observer) = &mut self.observer {
            observer(self.simulator.record_mut());
        }
    }
}

pub(super) struct Shared {
    state: Mutex<State>,
    started: Instant,
    waker: UnixStream,
}

impl Shared {
    /// A test that panics while it looks at the record has damaged nothing.
    pub fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn now(&self) -> Micros {
        micros(self.started.elapsed())
    }

    /// A full socket means that a wake is pending, and a closed one that the thread has ended.
    fn wake(&self) {
        _ = send(
            self.waker.as_raw_fd(),
            &[0],
            MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_NOSIGNAL,
        );
    }
}

/// Watches and controls a simulator that runs on a thread. Clones control the same one, and the
/// record can still be read after the thread has ended.
#[derive(Clone)]
pub struct Handle {
    shared: Arc<Shared>,
    thread: Arc<Mutex<Option<JoinHandle<io::Result<()>>>>>,
}

impl std::fmt::Debug for Handle {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Handle").finish_non_exhaustive()
    }
}

impl Handle {
    pub(super) fn start(
        options: Options,
        observer: Option<Observer>,
        body: impl FnOnce(&mut Pump) -> io::Result<()> + Send + 'static,
    ) -> io::Result<Self> {
        let (waker, woken) = UnixStream::pair()?;
        let state = Mutex::new(State {
            simulator: Simulator::new(options),
            stopping: false,
            observer,
        });
        let shared = Arc::new(Shared {
            state,
            started: Instant::now(),
            waker,
        });
        let mut pump = Pump::new(Arc::clone(&shared), woken);
        let thread = thread::Builder::new()
            .name("rpbridge-sim".into())
            .spawn(move || body(&mut pump))?;
        Ok(Self {
            shared,
            thread: Arc::new(Mutex::new(Some(thread))),
        })
    }

    /// The model at the present time, unless its thread has overdue work to do first.
    fn present(&self) -> MutexGuard<'_, State> {
        let mut state = self.shared.lock();
        let now = self.shared.now();
        if state
            .simulator
            .device
            .next_change()
            .is_none_or(|due| due > now)
        {
            state.simulator.device.advance(now);
        }
        state
    }

    /// Acts on the model. Its thread waits meanwhile.
    pub fn with<T>(&self, act: impl FnOnce(&mut Simulator) -> T) -> T {
        let outcome = act(&mut self.present().simulator);
        self.shared.wake();
        outcome
    }

    /// Looks at what the simulator has seen.
    pub fn record<T>(&self, look: impl FnOnce(&Record) -> T) -> T {
        look(self.present().simulator.record())
    }

    /// Waits until the record meets a condition. Returns false if `patience` runs out first.
    #[must_use]
    pub fn wait_until(&self, patience: Duration, mut met: impl FnMut(&Record) -> bool) -> bool {
        let started = Instant::now();
        while !self.record(&mut met) {
            if started.elapsed() > patience {
                return false;
            }
            thread::sleep(Duration::from_millis(2));
        }
        true
    }

    /// The totals so far.
    pub fn counters(&self) -> Counters {
        self.record(|record| record.counters.clone())
    }

    /// The host's violations of the specification, and the firmware traps that it set off.
    pub fn violations(&self) -> Vec<Violation> {
        self.record(|record| record.violations.clone())
    }

    /// What the LEDs, DMX and I2S were sent.
    pub fn outputs(&self) -> Outputs {
        self.record(|record| record.outputs.clone())
    }

    /// The bus activity since the last call.
    pub fn take_trace(&self) -> Vec<BusEvent> {
        let events = self.present().simulator.record_mut().trace.take();
        events.into_iter().map(|(_, event)| event).collect()
    }

    /// See [`Record::times_run`].
    pub fn times_run(&self, payload: &[u8]) -> u32 {
        self.record(|record| record.times_run(payload))
    }

    /// See [`Record::repeats`].
    pub fn repeats(&self) -> Vec<Vec<u8>> {
        self.record(|record| record.repeats().to_vec())
    }

    /// See [`Simulator::set_faults`].
    pub fn set_faults(&self, faults: Faults) {
        self.with(|simulator| simulator.set_faults(faults));
    }

    /// See [`Simulator::drive_pin`].
    pub fn drive_pin(&self, pin: u8, level: Option<bool>) -> bool {
        self.with(|simulator| simulator.drive_pin(pin, level))
    }

    /// See [`Simulator::burst`].
    pub fn burst(&self, pin: u8, edges: u32, interval: Duration) -> bool {
        self.with(|simulator| simulator.burst(pin, edges, interval))
    }

    /// See [`Simulator::reboot`].
    pub fn reboot(&self) {
        self.with(Simulator::reboot);
    }

    /// See [`Simulator::unplug`]: the device comes back by itself.
    pub fn unplug(&self) {
        self.with(Simulator::unplug);
    }

    /// See [`Simulator::remove`]: the device stays away until [`plug`](Self::plug).
    pub fn remove(&self) {
        self.with(Simulator::remove);
    }

    /// See [`Simulator::plug`].
    pub fn plug(&self) {
        self.with(Simulator::plug);
    }

    /// Hangs up, cleans up and waits for the thread to end.
    pub fn stop(&self) {
        self.ask_to_stop();
        // Whatever ended the thread, it has stopped.
        _ = self.join();
    }

    pub(crate) fn ask_to_stop(&self) {
        self.shared.lock().stopping = true;
        self.shared.wake();
    }

    /// Waits for the thread to end. The first caller is told if an error ended it.
    pub fn join(&self) -> io::Result<()> {
        let mut thread = self.thread.lock().unwrap_or_else(PoisonError::into_inner);
        let outcome = thread.take().map_or(Ok(Ok(())), JoinHandle::join);
        outcome.unwrap_or_else(|_| Err(io::Error::other("the simulator's thread panicked")))
    }
}
