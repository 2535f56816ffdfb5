//! One client's requests and notices, as futures that need no runtime.
//!
//! Operations of several commands, such as a long SPI transfer or a 1-Wire search, are written once
//! as `async fn`s over a [`Port`]. The blocking API drives them with
//! [`Client::run`](crate::Client::run), and the daemon drives the same ones from its loop. These
//! futures use no waker: whoever polls one polls it again when its port has [changed](Port::changes).

mod mailbox;
mod notices;
mod pending;

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::task::Poll;
use std::time::Instant;

use rpbridge_protocol::clock::Exchange;
use rpbridge_protocol::guest::Step;
use rpbridge_protocol::hub::{ClientId, Delivery, Hub};
use rpbridge_protocol::session::Loss;
use rpbridge_protocol::{CapabilityMap, Encode, Micros, Request, Sink};

use crate::{DeviceInfo, Error, Result};
use mailbox::Mailbox;
pub use notices::{EdgeEvent, Notice, Tick};
pub use pending::{Answer, Chain, Pending};

#[derive(Debug)]
struct Shared {
    info: Arc<DeviceInfo>,
    mailbox: Mutex<Mailbox>,
    changed: Condvar,
}

/// One client of a bridge. Its requests reach the device in the order in which they were sent.
/// Clones are the same client.
#[derive(Clone, Debug)]
pub struct Port(Arc<Shared>);

/// What an operation uses.
impl Port {
    /// The bridge's identity and limits.
    pub fn info(&self) -> &DeviceInfo {
        &self.0.info
    }

    /// The bridge's buses and pins; see [`DeviceInfo::capabilities`].
    pub fn capabilities(&self) -> CapabilityMap<'_> {
        self.0.info.capabilities()
    }

    /// Queues a command at once, so that several can be in flight before the first is awaited.
    /// Dropping the result discards the answer, but does not take the command back.
    pub fn send(&self, request: &Request<'_>) -> Pending {
        self.send_raw(request.to_bytes())
    }

    /// As [`send`](Self::send), for any command in its binary form: subsystem, opcode, arguments.
    pub fn send_raw(&self, payload: Vec<u8>) -> Pending {
        Pending::new(self.clone(), self.lock().queue(Some(payload), None))
    }

    /// As [`send`](Self::send), but the command stays on the host if by its turn an earlier one of
    /// `chain` is known to have failed, or `chain` has been dropped.
    pub fn send_chained(&self, request: &Request<'_>, chain: &Chain) -> Pending {
        let ticket = self
            .lock()
            .queue(Some(request.to_bytes()), Some(chain.broken()));
        Pending::new(self.clone(), ticket)
    }

    /// Probes the link and the device's clock.
    pub async fn ping(&self) -> Result<Exchange> {
        let ticket = self.lock().queue(None, None);
        let answer = Pending::new(self.clone(), ticket).await?;
        answer.exchange.ok_or_else(|| Loss::Malformed.into())
    }

    /// The next edge, tick or report of a loss. Those that came before the link was lost are given
    /// before the error.
    pub async fn notice(&self) -> Result<Notice> {
        let poll = |_: &mut std::task::Context<'_>| {
            self.try_notice()
                .transpose()
                .map_or(Poll::Pending, Poll::Ready)
        };
        std::future::poll_fn(poll).await
    }

    /// As [`notice`](Self::notice), without waiting.
    pub fn try_notice(&self) -> Result<Option<Notice>> {
        self.lock().take_notice()
    }

    /// Fails as every command would, once the bridge is lost or interrupted.
    pub fn check_open(&self) -> Result<()> {
        self.lock().closed.clone().map_or(Ok(()), Err)
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, Mailbox> {
        self.0
            .mailbox
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}

/// What the owner of a hub uses to serve a port.
impl Port {
    /// A port that keeps up to `max_notices` unread notices. Further ones are counted as lost.
    pub fn new(info: Arc<DeviceInfo>, max_notices: usize) -> Self {
        Self(Arc::new(Shared {
            info,
            mailbox: Mutex::new(Mailbox::new(max_notices)),
            changed: Condvar::new(),
        }))
    }

    /// Offers the oldest queued request to `hub`.
    pub fn step<const N: usize>(
        &self,
        hub: &mut Hub<Vec<u8>, N>,
        client: ClientId,
        now: Micros,
        to_device: &mut impl Sink,
    ) -> Step {
        self.lock().step(hub, client, now, to_device)
    }

    /// Whether [`step`](Self::step) has anything to offer.
    pub fn has_unsent(&self) -> bool {
        self.lock().has_unsent()
    }

    /// Takes what the hub has for this client.
    pub fn deliver(&self, delivery: Delivery<'_>) {
        self.lock().deliver(delivery);
    }

    /// Fails whatever has not ended, and all that is sent from now on, with `error`.
    pub fn close(&self, error: Error) {
        self.lock().close(error);
    }

    /// A number that grows whenever a future of this port may have become ready.
    pub fn changes(&self) -> u64 {
        self.lock().changes
    }

    /// Wakes the threads in [`wait`](Self::wait) that have something new to see.
    pub(crate) fn wake(&self) {
        if self.lock().take_wake() {
            self.0.changed.notify_all();
        }
    }

    /// Blocks until [`changes`](Self::changes) differs from `seen`, or `deadline` passes.
    pub(crate) fn wait(&self, seen: u64, deadline: Option<Instant>) {
        let mut mailbox = self.lock();
        mailbox.waiters += 1;
        let (changed, same) = (&self.0.changed, |mailbox: &mut Mailbox| {
            mailbox.changes == seen
        });
        let mut mailbox = match deadline {
            None => changed
                .wait_while(mailbox, same)
                .unwrap_or_else(PoisonError::into_inner),
            Some(deadline) => {
                let timeout = deadline.saturating_duration_since(Instant::now());
                let waited = changed.wait_timeout_while(mailbox, timeout, same);
                waited.unwrap_or_else(PoisonError::into_inner).0
            }
        };
        mailbox.waiters -= 1;
    }
}
