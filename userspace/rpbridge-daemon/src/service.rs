//! The interface between the event loop and the service of one device.

use std::rc::Rc;

use mio::event::Event;
use mio::{Registry, Token};
use rpbridge::Micros;

use crate::traffic::Observers;
use crate::{RunDir, Traffic};

/// The low bits of a token hold the service's own key, and the bits above hold the service's
/// number.
const KEY_BITS: u32 = 20;

/// One device in the loop, with its link, its nodes and their clients. No method may block.
pub trait Service {
    /// Records an event for [`Scope::token`]`(key)`. A [`turn`](Self::turn) follows.
    fn event(&mut self, key: usize, event: &Event);

    /// Does a bounded amount of pending work.
    fn turn(&mut self);

    /// Returns when the service next needs a turn without an event. `Some(0)` means at once.
    fn deadline(&self) -> Option<Micros>;

    /// Whether the first attempt to reach the device is still in progress.
    fn is_starting(&self) -> bool;

    /// Reports that a USB device was added or removed. A turn follows.
    fn devices_changed(&mut self) {}

    /// Disconnects the clients and starts a clean shutdown. More turns follow.
    fn stop(&mut self);

    /// Whether the service has finished and may be dropped.
    fn is_finished(&self) -> bool;
}

/// What all services share.
pub(crate) struct Shared {
    pub(crate) registry: Registry,
    pub(crate) run_dir: RunDir,
    pub(crate) seat: bool,
    pub(crate) observers: Observers,
}

/// One service's handle to the event loop.
#[derive(Clone)]
pub struct Scope {
    pub(crate) shared: Rc<Shared>,
    pub(crate) number: usize,
}

impl Scope {
    /// A service's keys are below this. Those above belong to its `monitor` node.
    pub const KEYS: usize = (1 << KEY_BITS) - crate::monitor::KEY_COUNT;

    /// Returns the token whose events come to this service with `key`.
    pub fn token(&self, key: usize) -> Token {
        debug_assert!(key < 1 << KEY_BITS);
        Token(self.number << KEY_BITS | key)
    }

    /// Splits a token into the service's number and the key.
    pub(crate) fn split(token: Token) -> (usize, usize) {
        (token.0 >> KEY_BITS, token.0 % (1 << KEY_BITS))
    }

    /// Returns the registry for the service's descriptors.
    pub fn registry(&self) -> &Registry {
        &self.shared.registry
    }

    /// Returns the folder that holds the devices' folders.
    pub fn run_dir(&self) -> &RunDir {
        &self.shared.run_dir
    }

    /// Returns the source of taps for the service's links.
    pub fn traffic(&self) -> Traffic<'_> {
        Traffic(self)
    }
}
