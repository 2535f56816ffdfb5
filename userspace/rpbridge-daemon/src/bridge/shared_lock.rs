//! A lock that the daemon takes on a bridge for all of its own clients.

use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use rpbridge::ops::lock::{self, Resource};
use rpbridge::{Error, Port, Result, now};
use rpbridge_protocol::guest::Step;
use rpbridge_protocol::hub::{ClientId, Delivery};
use rpbridge_verbs::poll_once;

use super::BridgeConnection;

/// What to lock before a bridge is served; see [`Daemon::attach_locked`](crate::Daemon::attach_locked).
pub struct SharedLock {
    resources: Vec<Resource>,
    wait: Option<Duration>,
    report: Box<dyn FnMut(Result<PathBuf>)>,
    attempt: Option<Attempt>,
}

struct Attempt {
    id: ClientId,
    port: Port,
    future: Pin<Box<dyn Future<Output = Result<()>>>>,
}

impl SharedLock {
    /// A lock on `resources`, for which the daemon waits for `wait` or else the usual limit.
    /// `report` gets the folder of the bridge's nodes once they are there, and the error if the lock
    /// cannot be taken or the bridge is lost later.
    pub fn new(
        resources: Vec<Resource>,
        wait: Option<Duration>,
        report: impl FnMut(Result<PathBuf>) + 'static,
    ) -> Self {
        Self {
            resources,
            wait,
            report: Box::new(report),
            attempt: None,
        }
    }

    pub(super) fn deliver(&self, delivery: Delivery<'_>) {
        if let Some(attempt) = &self.attempt {
            attempt.port.deliver(delivery);
        }
    }

    /// Gets on with taking the lock, and returns whether it has been taken.
    pub(super) fn acquire(&mut self, link: &mut BridgeConnection) -> Result<bool> {
        if self.attempt.is_none()
            && let Some(info) = link.info()
            && let Some(id) = link.hub.join()
        {
            let port = Port::new(Arc::new(info), 0);
            let (own, resources, wait) = (port.clone(), self.resources.clone(), self.wait);
            let future = Box::pin(async move { lock::lock(&own, &resources, wait).await });
            self.attempt = Some(Attempt { id, port, future });
        }
        let Some(Attempt { id, port, future }) = &mut self.attempt else {
            return Ok(false);
        };
        loop {
            if let Some(result) = poll_once(future.as_mut()) {
                result?;
                link.hub.share_locks(*id, now());
                link.hub.leave(*id, now(), &mut link.out);
                return Ok(true);
            }
            if port.step(&mut link.hub, *id, now(), &mut link.out) != Step::Progress {
                link.flush();
                return Ok(false);
            }
        }
    }

    pub(super) fn served(&mut self, folder: &Path) {
        (self.report)(Ok(folder.to_owned()));
    }

    pub(super) fn failed(mut self, error: &Error) {
        (self.report)(Err(error.clone()));
    }
}
