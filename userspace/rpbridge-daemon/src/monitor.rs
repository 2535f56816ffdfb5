//! The `monitor` node of every folder: the device's traffic from now on, as a pcapng stream.
//!
//! The event loop serves this node itself. The service only feeds its taps.

use std::io::ErrorKind;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use mio::Interest;
use mio::event::Event;
use mio::net::{UnixListener, UnixStream};
use rpbridge_wire::Direction;
use rpbridge_wire::capture::{Interface, Recorder, unix_time};

use crate::socket::reject;
use crate::{Accepted, Scope, folder};

/// The node's name.
pub const MONITOR_NODE: &str = "monitor";
/// The most monitors that a device can have at once.
const MAX_MONITORS: usize = 8;
/// How many bytes are queued for a monitor, beyond its socket's buffer, before records are dropped.
const QUEUE_LEN: usize = 256 << 10;
const ACCEPTS_PER_TURN: usize = 16;
const REFUSAL: &[u8] = b"error EBUSY the device has too many monitors\n";

/// The listener's key. Those of the monitors follow it.
pub(crate) const LISTENER_KEY: usize = Scope::KEYS;
pub(crate) const KEY_COUNT: usize = 1 + MAX_MONITORS;

struct Monitor {
    stream: UnixStream,
    recorder: Recorder,
    writable: bool,
}

impl Monitor {
    /// Returns whether the client is still there.
    fn flush(&mut self) -> bool {
        if !self.writable {
            return true;
        }
        let written = self.recorder.write_to(&mut self.stream);
        self.writable = written.is_ok();
        match written {
            Ok(_) => true,
            Err(error) => error.kind() == ErrorKind::WouldBlock,
        }
    }
}

#[derive(Default)]
struct State {
    listener: Option<UnixListener>,
    acceptable: bool,
    clients: [Option<Monitor>; MAX_MONITORS],
}

/// One service's `monitor` node. Only the loop's thread uses it; the lock is there because a tap
/// must be `Send`.
#[derive(Default)]
pub(crate) struct Monitors {
    /// Whether a client is connected or connecting. While this is false, the lock is never taken.
    active: AtomicBool,
    state: Mutex<State>,
}

impl Monitors {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn open(&self, listener: UnixListener) {
        self.state().listener = Some(listener);
    }

    /// Writes what each monitor's socket accepts, and disconnects them all.
    pub(crate) fn close(&self) {
        let state = std::mem::take(&mut *self.state());
        for mut monitor in state.clients.into_iter().flatten() {
            let _ = monitor.recorder.write_to(&mut monitor.stream);
            reject(monitor.stream, &[]);
        }
    }

    pub(crate) fn link(self: Arc<Self>, protocol: &str, name: &str) -> MonitoredLink {
        MonitoredLink {
            monitors: self,
            protocol: protocol.to_owned(),
            name: name.to_owned(),
        }
    }

    pub(crate) fn event(&self, key: usize, event: &Event) {
        let mut state = self.state();
        match key.checked_sub(LISTENER_KEY + 1) {
            None => state.acceptable = true,
            Some(index) if event.is_write_closed() || event.is_error() => {
                state.clients[index] = None
            }
            Some(index) => {
                if let Some(monitor) = &mut state.clients[index] {
                    monitor.writable = true;
                }
            }
        }
        self.active.store(true, Relaxed);
    }

    /// Accepts new monitors and writes to all. Returns whether another turn is needed without an
    /// event.
    pub(crate) fn turn(&self, scope: impl FnOnce() -> Scope) -> bool {
        if !self.active.load(Relaxed) {
            return false;
        }
        let state = &mut *self.state();
        if state.acceptable {
            let scope = scope();
            state.acceptable = (0..ACCEPTS_PER_TURN).all(|_| state.accept(&scope));
        }
        for slot in &mut state.clients {
            if let Some(monitor) = slot
                && !monitor.flush()
            {
                *slot = None;
            }
        }
        let connected = state.clients.iter().any(Option::is_some);
        self.active.store(connected || state.acceptable, Relaxed);
        state.acceptable
    }
}

impl State {
    /// Returns whether more may be waiting.
    fn accept(&mut self, scope: &Scope) -> bool {
        let Some(listener) = &self.listener else {
            return false;
        };
        let mut stream = match folder::accept(scope, listener, REFUSAL) {
            Accepted::Client(stream) => stream,
            Accepted::TurnedAway => return true,
            Accepted::Nobody => return false,
        };
        if let Some(index) = self.clients.iter().position(Option::is_none)
            && let token = scope.token(LISTENER_KEY + 1 + index)
            && scope
                .registry()
                .register(&mut stream, token, Interest::WRITABLE)
                .is_ok()
        {
            self.clients[index] = Some(Monitor {
                stream,
                recorder: Recorder::new(QUEUE_LEN),
                writable: true,
            });
        } else {
            reject(stream, REFUSAL);
        }
        true
    }
}

/// Records one link's traffic for its service's monitors.
pub(crate) struct MonitoredLink {
    monitors: Arc<Monitors>,
    protocol: String,
    name: String,
}

impl MonitoredLink {
    pub(crate) fn record(&self, direction: Direction, bytes: &[u8]) {
        self.each(|recorder, link| recorder.record(link, direction, unix_time(), bytes));
    }

    fn each(&self, write: impl Fn(&mut Recorder, Interface)) {
        if !self.monitors.active.load(Relaxed) {
            return;
        }
        for monitor in self.monitors.state().clients.iter_mut().flatten() {
            let link = monitor.recorder.interface(&self.protocol, &self.name);
            write(&mut monitor.recorder, link);
            // One busy turn can overflow the queue, so flush early. A monitor that keeps up must
            // not lose records.
            if monitor.recorder.is_half_full() {
                monitor.flush();
            }
        }
    }
}

impl Drop for MonitoredLink {
    fn drop(&mut self) {
        self.each(|recorder, link| recorder.end(link, unix_time()));
    }
}
