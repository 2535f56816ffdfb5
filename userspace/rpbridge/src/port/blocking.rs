//! Runs a future on the calling thread, for the blocking API.

use std::cell::Cell;
use std::pin::pin;
use std::sync::{Arc, PoisonError};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Instant;

use super::mailbox::Mailbox;
use super::{Port, Shared};

thread_local! {
    /// The port for which this thread is polling a future in [`Port::block_on`].
    static POLLING: Cell<*const Shared> = const { Cell::new(std::ptr::null()) };
}

/// Marks one poll. When it ends, even in a panic, all that it has queued goes out in one write.
struct PollScope<'a, F: Fn()> {
    outer: *const Shared,
    flush: &'a F,
}

impl<F: Fn()> Drop for PollScope<'_, F> {
    fn drop(&mut self) {
        POLLING.set(self.outer);
        (self.flush)();
    }
}

/// The waker of [`Port::block_on`], for futures that wait on something other than its port.
impl Wake for Shared {
    fn wake(self: Arc<Self>) {
        self.lock().changes += 1;
        self.changed.notify_all();
    }
}

impl Port {
    /// Polls `operation` whenever it is woken or the port changes, and calls `flush` after each
    /// poll. Returns `None` if `deadline` passes first.
    pub(crate) fn block_on<T>(
        &self,
        operation: impl Future<Output = T>,
        deadline: Option<Instant>,
        flush: impl Fn(),
    ) -> Option<T> {
        let mut operation = pin!(operation);
        let waker = Waker::from(Arc::clone(&self.0));
        loop {
            let seen = self.changes();
            let scope = PollScope {
                outer: POLLING.replace(Arc::as_ptr(&self.0)),
                flush: &flush,
            };
            let polled = operation.as_mut().poll(&mut Context::from_waker(&waker));
            drop(scope);
            match polled {
                Poll::Ready(output) => return Some(output),
                Poll::Pending if deadline.is_some_and(|at| Instant::now() >= at) => return None,
                Poll::Pending => self.wait_for_change(seen, deadline),
            }
        }
    }

    /// Whether this thread is in a poll of [`block_on`](Self::block_on), which will flush.
    pub(super) fn will_flush(&self) -> bool {
        POLLING.get() == Arc::as_ptr(&self.0)
    }

    /// Whether `waker` is that of [`block_on`](Self::block_on). The port need not store that one,
    /// because every change wakes its thread.
    pub(super) fn is_own_waker(&self, waker: &Waker) -> bool {
        waker.data() == Arc::as_ptr(&self.0).cast()
    }

    fn wait_for_change(&self, seen: u64, deadline: Option<Instant>) {
        let changed = &self.0.changed;
        let unchanged = |mailbox: &mut Mailbox| mailbox.changes == seen;
        let mut mailbox = self.lock();
        mailbox.blocked_threads += 1;
        let mut mailbox = match deadline {
            None => changed
                .wait_while(mailbox, unchanged)
                .unwrap_or_else(PoisonError::into_inner),
            Some(deadline) => {
                let timeout = deadline.saturating_duration_since(Instant::now());
                let waited = changed.wait_timeout_while(mailbox, timeout, unchanged);
                waited.unwrap_or_else(PoisonError::into_inner).0
            }
        };
        mailbox.blocked_threads -= 1;
    }
}
