//! What the loop asks of a device, and what it offers in return.

use std::rc::Rc;

use mio::event::Event;
use mio::{Registry, Token};
use rpbridge::Micros;

use crate::traffic::Observers;
use crate::{RunDir, Traffic};

/// A token holds a service's number above this many bits of the service's own key.
const KEY_BITS: u32 = 20;

/// One device in the loop, with its link, its nodes and their clients. No method may block.
pub trait Service {
    /// Notes an event for [`Scope::token`]`(key)`. A [`turn`](Self::turn) follows.
    fn event(&mut self, key: usize, event: &Event);

    /// Does a bounded amount of whatever can be done.
    fn turn(&mut self);

    /// When it next needs a turn without an event. `Some(0)` means at once.
    fn deadline(&self) -> Option<Micros>;

    /// Whether its first attempt to reach its device has yet to succeed or fail.
    fn is_starting(&self) -> bool;

    /// Something was plugged in or pulled out. A turn follows.
    fn devices_changed(&mut self) {}

    /// Hangs up on the clients and starts to leave the device in order. Turns follow.
    fn stop(&mut self);

    /// Whether it may be dropped.
    fn is_finished(&self) -> bool;
}

/// What all services share.
pub(crate) struct Shared {
    pub(crate) registry: Registry,
    pub(crate) run_dir: RunDir,
    pub(crate) seat: bool,
    pub(crate) observers: Observers,
}

/// One service's share of the loop.
#[derive(Clone)]
pub struct Scope {
    pub(crate) shared: Rc<Shared>,
    pub(crate) number: usize,
}

impl Scope {
    /// A service's keys are below this. Those above belong to its `monitor` node.
    pub const KEYS: usize = (1 << KEY_BITS) - crate::monitor::KEY_COUNT;

    /// The token whose events come to this service with `key`.
    pub fn token(&self, key: usize) -> Token {
        debug_assert!(key < 1 << KEY_BITS);
        Token(self.number << KEY_BITS | key)
    }

    /// The service's number and the key in a token.
    pub(crate) fn split(token: Token) -> (usize, usize) {
        (token.0 >> KEY_BITS, token.0 % (1 << KEY_BITS))
    }

    /// Where to register descriptors.
    pub fn registry(&self) -> &Registry {
        &self.shared.registry
    }

    /// The folder that holds the devices' folders.
    pub fn run_dir(&self) -> &RunDir {
        &self.shared.run_dir
    }

    /// Where to report the bytes on a link.
    pub fn traffic(&self) -> Traffic<'_> {
        Traffic(self)
    }
}
