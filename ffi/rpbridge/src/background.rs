//! Runs a future with no thread of its own, and signals its end on a descriptor.
//!
//! Whoever wakes the future polls it, which is usually the bridge's thread.

use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::task::{Context, Poll, Wake, Waker};

use nix::sys::eventfd::EventFd;

use crate::args::lock;

/// A running future. Dropping this cancels it.
pub struct Background<T>(Arc<Task<T>>);

struct Task<T> {
    future: Mutex<Option<Pin<Box<dyn Future<Output = T> + Send>>>>,
    /// The wake-ups that no poll has answered yet. The thread that raises it from 0 does the
    /// polling.
    wake_ups: AtomicUsize,
    output: Mutex<Option<T>>,
    ended: Condvar,
    signal: Arc<EventFd>,
}

impl<T: Send + 'static> Background<T> {
    /// Polls `future` once. `signal` is readable from its end until [`wait`](Self::wait) returns.
    pub fn start(future: impl Future<Output = T> + Send + 'static, signal: Arc<EventFd>) -> Self {
        let task = Arc::new(Task {
            future: Mutex::new(Some(Box::pin(future))),
            wake_ups: AtomicUsize::new(0),
            output: Mutex::new(None),
            ended: Condvar::new(),
            signal,
        });
        task.wake_by_ref();
        Self(task)
    }

    pub fn wait(self) -> T {
        let mut slot = lock(&self.0.output);
        let output = loop {
            match slot.take() {
                Some(output) => break output,
                None => {
                    slot = self
                        .0
                        .ended
                        .wait(slot)
                        .unwrap_or_else(PoisonError::into_inner)
                }
            }
        };
        drop(slot);
        // This fails only if the program has read the descriptor itself.
        let _ = self.0.signal.read();
        output
    }
}

impl<T> Drop for Background<T> {
    fn drop(&mut self) {
        let future = lock(&self.0.future).take();
        drop(future);
    }
}

impl<T: Send + 'static> Task<T> {
    fn poll(self: &Arc<Self>) {
        let mut slot = lock(&self.future);
        let Some(future) = slot.as_mut() else {
            return;
        };
        let waker = Waker::from(Arc::clone(self));
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            *slot = None;
            // The counter is 0, so this cannot fail.
            let _ = self.signal.write(1);
            *lock(&self.output) = Some(output);
            self.ended.notify_one();
        }
    }
}

impl<T: Send + 'static> Wake for Task<T> {
    fn wake(self: Arc<Self>) {
        if self.wake_ups.fetch_add(1, Ordering::AcqRel) > 0 {
            return;
        }
        let mut unanswered = 1;
        while unanswered > 0 {
            self.poll();
            unanswered = self.wake_ups.fetch_sub(unanswered, Ordering::AcqRel) - unanswered;
        }
    }
}
