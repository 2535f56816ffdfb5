//! The `monitor` node of every folder: the device's traffic from now on, as a pcapng stream.
//!
//! The loop serves it beside the service, which only feeds its taps.

use std::io::ErrorKind;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use mio::Interest;
use mio::event::Event;
use mio::net::{UnixListener, UnixStream};
use rpbridge_wire::Direction;
use rpbridge_wire::capture::{Interface, Recorder, unix_time};

use crate::socket::turn_away;
use crate::{Accepted, Scope, folder};

/// The node's name.
pub const MONITOR_NODE: &str = "monitor";
/// How many monitors a device has at once.
const MAX_MONITORS: usize = 8;
/// How much waits for a monitor, beyond what its socket holds, before it loses records.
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
        written
            .err()
            .is_none_or(|error| error.kind() == ErrorKind::WouldBlock)
    }
}

#[derive(Default)]
struct State {
    listener: Option<UnixListener>,
    knocking: bool,
    clients: [Option<Monitor>; MAX_MONITORS],
}

/// One service's `monitor` node. Only the loop's thread uses it; the lock is there because a tap
/// must be `Send`.
#[derive(Default)]
pub(crate) struct Monitors {
    /// Whether anyone is connected or waits to be. While nobody is, this is all that is looked at.
    wanted: AtomicBool,
    state: Mutex<State>,
}

impl Monitors {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn open(&self, listener: UnixListener) {
        self.state().listener = Some(listener);
    }

    /// Hangs up on the monitors, after giving each what its socket takes.
    pub(crate) fn close(&self) {
        let state = std::mem::take(&mut *self.state());
        for mut monitor in state.clients.into_iter().flatten() {
            let _ = monitor.recorder.write_to(&mut monitor.stream);
            turn_away(monitor.stream, &[]);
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
            None => state.knocking = true,
            Some(index) if event.is_write_closed() || event.is_error() => {
                state.clients[index] = None
            }
            Some(index) => state.clients[index]
                .iter_mut()
                .for_each(|m| m.writable = true),
        }
        self.wanted.store(true, Relaxed);
    }

    /// Admits and writes. Returns whether it needs another turn without an event.
    pub(crate) fn turn(&self, scope: impl FnOnce() -> Scope) -> bool {
        if !self.wanted.load(Relaxed) {
            return false;
        }
        let state = &mut *self.state();
        if state.knocking {
            let scope = scope();
            state.knocking = (0..ACCEPTS_PER_TURN).all(|_| state.accept(&scope));
        }
        for slot in &mut state.clients {
            slot.take_if(|monitor| !monitor.flush());
        }
        let connected = state.clients.iter().any(Option::is_some);
        self.wanted.store(connected || state.knocking, Relaxed);
        state.knocking
    }
}

impl State {
    /// Returns whether more may be waiting.
    fn accept(&mut self, scope: &Scope) -> bool {
        let accept = |listener| folder::accept(scope, listener, REFUSAL);
        let mut stream = match self.listener.as_ref().map(accept) {
            Some(Accepted::Client(stream)) => stream,
            Some(Accepted::TurnedAway) => return true,
            Some(Accepted::Nobody) | None => return false,
        };
        let free = self
            .clients
            .iter()
            .position(Option::is_none)
            .filter(|index| {
                let token = scope.token(LISTENER_KEY + 1 + index);
                let registry = scope.registry();
                registry
                    .register(&mut stream, token, Interest::WRITABLE)
                    .is_ok()
            });
        match free {
            Some(index) => {
                self.clients[index] = Some(Monitor {
                    stream,
                    recorder: Recorder::new(QUEUE_LEN),
                    writable: true,
                });
            }
            None => turn_away(stream, REFUSAL),
        }
        true
    }
}

/// One link's way to its service's monitors.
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
        if !self.monitors.wanted.load(Relaxed) {
            return;
        }
        for monitor in self.monitors.state().clients.iter_mut().flatten() {
            let link = monitor.recorder.interface(&self.protocol, &self.name);
            write(&mut monitor.recorder, link);
            // One busy turn can outgrow the queue, and a monitor that keeps up must not pay for it.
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
