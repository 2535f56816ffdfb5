//! The service for one RPBridge, which connects to it, serves its nodes and reconnects after a
//! failure.

mod alarms;
mod client;
mod coalescer;
mod data_node;
mod handler;
mod line_node;
mod nodes;
mod ready_set;
mod server;
mod shared_lock;

use mio::event::Event;
use rpbridge::connection::Connection;
use rpbridge::{DeviceSpec, Error, ErrorKind, Micros, Result, Route, now};
use rpbridge_protocol::escape::Printable;
use rpbridge_protocol::hub::Delivery;
use rpbridge_protocol::session::Config;

use crate::{Retry, Scope, Service};
use server::NodeServer;
pub use shared_lock::SharedLock;

/// The most clients that a bridge can have at once, over all its nodes.
pub const MAX_CLIENTS: usize = 1024;

type BridgeConnection = Connection<MAX_CLIENTS>;

/// Keys below [`MAX_CLIENTS`] are clients, and those above this one are nodes.
const LINK_KEY: usize = MAX_CLIENTS;

/// How long permission and busy errors go unreported after a bridge appears. In that time udev may
/// not have granted access yet, or the module may still be binding.
const GRACE: Micros = 2_000_000;

/// Where a bridge is.
#[derive(Clone, Debug)]
struct Location {
    route: Route,
    usb_port: Option<String>,
}

/// A bridge whose link is open.
struct Connected {
    link: BridgeConnection,
    location: Location,
    /// `None` before the handshake is done, and after a stop.
    server: Option<NodeServer>,
    /// The kernel module was loaded too late to bind. It gets the bridge when no client needs it.
    module_waiting: bool,
}

pub(crate) struct BridgeService {
    scope: Scope,
    device: DeviceSpec,
    config: Config,
    /// Whether the service ends when its device is gone, instead of waiting for it to return.
    transient: bool,
    connected: Option<Connected>,
    /// With a lock, the service ends at its first failure, because the lock is then lost.
    lock: Option<SharedLock>,
    retry: Retry,
    grace_ends: Micros,
    starting: bool,
    stopping: bool,
}

impl BridgeService {
    /// Creates the service for a bridge that the user has named.
    pub(crate) fn named(scope: Scope, device: DeviceSpec, config: Config) -> Result<Self> {
        let mut service = Self::new(scope, device, config, false);
        match service.connect() {
            Err(error) if error.kind() == ErrorKind::InvalidInput => return Err(error),
            Err(error) => service.fail(&error),
            Ok(()) => {}
        }
        Ok(service)
    }

    /// Creates the service for a bridge that has appeared on a USB port.
    pub(crate) fn plugged(scope: Scope, port: String, config: Config) -> Self {
        Self::new(scope, DeviceSpec::UsbPort(port), config, true)
    }

    /// Creates the service for a bridge that is served under a lock.
    pub(crate) fn locked(
        scope: Scope,
        device: DeviceSpec,
        config: Config,
        lock: SharedLock,
    ) -> Self {
        Self {
            lock: Some(lock),
            ..Self::new(scope, device, config, false)
        }
    }

    fn new(scope: Scope, device: DeviceSpec, config: Config, transient: bool) -> Self {
        Self {
            scope,
            device,
            config,
            transient,
            connected: None,
            lock: None,
            retry: Retry::default(),
            grace_ends: if transient { now() + GRACE } else { 0 },
            starting: true,
            stopping: false,
        }
    }

    fn connect(&mut self) -> Result<()> {
        let mut plugged = Vec::new();
        let resolved = self.device.resolve_among(|| {
            plugged = rpbridge::find::list_direct();
            plugged.clone()
        });
        self.stopping |= self.transient && resolved.is_err();
        let route = resolved?;
        if let Route::Node(_) = route {
            plugged = rpbridge::find::list_direct();
        }
        let usb_port = plugged
            .into_iter()
            .find(|f| f.route == route)
            .and_then(|f| f.usb_port);
        let (registry, token) = (self.scope.registry(), self.scope.token(LINK_KEY));
        let link = route.connect()?;
        let tap = self.scope.traffic().tap("rpbp", &route.to_string());
        let mut link = BridgeConnection::start(link, self.config, Some(tap), registry, token)?;
        link.hub.allow_deferral();
        self.connected = Some(Connected {
            link,
            location: Location { route, usb_port },
            server: None,
            module_waiting: false,
        });
        Ok(())
    }

    fn fail(&mut self, error: &Error) {
        if let Some(server) = self.connected.take().and_then(|it| it.server) {
            server.hang_up(error);
        }
        if let Some(lock) = self.lock.take() {
            lock.failed(error);
            self.stopping = true;
        }
        let early = matches!(error.kind(), ErrorKind::Permission | ErrorKind::Busy);
        if early && now() < self.grace_ends {
            return self.retry.postpone();
        }
        self.starting = false;
        if !self.stopping {
            self.retry.failed(&self.device, error);
        }
    }

    fn hand_over_to_module(&mut self) {
        let unused = |connected: &mut Connected| {
            connected.module_waiting
                && connected.link.hub.is_idle()
                && connected.server.as_ref().is_some_and(NodeServer::is_unused)
        };
        if let Some(Connected { link, server, .. }) = self.connected.take_if(unused) {
            tracing::info!("{}: handing it over to the kernel module", self.device);
            // The nodes are removed first, so that no client finds them while the module binds.
            drop((server, link));
            self.grace_ends = now() + GRACE;
        }
    }

    fn serve(&mut self) -> Result<()> {
        if self.connected.is_none() && !self.stopping && now() >= self.retry.at() {
            self.connect()?;
        }
        let Some(Connected {
            link,
            location,
            server,
            ..
        }) = &mut self.connected
        else {
            return Ok(());
        };
        match server {
            Some(server) => server.turn(link),
            None => link.receive(&mut |_, delivery: Delivery<'_>| {
                if let Some(lock) = &self.lock {
                    lock.deliver(delivery);
                }
            }),
        }
        link.flush();
        if let Some(error) = link.failure() {
            return Err(error);
        }
        if link.hub.has_lost_shared_locks() {
            return Err(Error::new(ErrorKind::Link, "the link had to be restarted"));
        }
        if server.is_none()
            && !self.stopping
            && let Some(info) = link.info()
        {
            if let Some(lock) = &mut self.lock
                && !lock.acquire(link)?
            {
                return Ok(());
            }
            let board = Printable(info.board.as_bytes()).to_string();
            let path = server
                .insert(NodeServer::new(&self.scope, info, location.clone())?)
                .path();
            tracing::info!(
                "{}: serving {board} on {} at {}",
                self.device,
                location.route,
                path.display()
            );
            if let Some(lock) = &mut self.lock {
                lock.served(path);
            }
            self.retry.succeeded();
            self.starting = false;
        }
        Ok(())
    }
}

impl Service for BridgeService {
    fn event(&mut self, key: usize, event: &Event) {
        match &mut self.connected {
            Some(connected) if key == LINK_KEY => connected.link.ready(event),
            Some(Connected {
                server: Some(server),
                ..
            }) => server.event(key, event),
            _ => {}
        }
    }

    fn turn(&mut self) {
        if let Err(error) = self.serve() {
            self.fail(&error);
        }
        self.hand_over_to_module();
    }

    fn deadline(&self) -> Option<Micros> {
        match &self.connected {
            Some(Connected {
                server: Some(server),
                ..
            }) if server.has_work() => Some(0),
            Some(Connected { link, server, .. }) => {
                let alarm = server.as_ref().and_then(NodeServer::alarm);
                link.deadline().into_iter().chain(alarm).min()
            }
            None => Some(self.retry.at()),
        }
    }

    fn is_starting(&self) -> bool {
        self.starting
    }

    fn devices_changed(&mut self) {
        self.retry.retry_now();
        if let Some(connected) = &mut self.connected {
            connected.module_waiting = connected.link.holds_up_module();
        }
    }

    fn stop(&mut self) {
        self.stopping = true;
        if let Some(Connected { link, server, .. }) = &mut self.connected
            && let Some(server) = server.take()
        {
            server.leave(link);
        }
    }

    fn is_finished(&self) -> bool {
        self.stopping
            && self
                .connected
                .as_ref()
                .is_none_or(|connected| connected.link.hub.is_idle())
    }
}
