//! An RPBridge as a service: reaching it, losing it and reaching it again.

mod agenda;
mod alarms;
mod client;
mod data_node;
mod gather;
mod line_node;
mod nodes;
mod serving;
mod talk;

use mio::event::Event;
use rpbridge::connection::Connection;
use rpbridge::{DeviceSpec, Error, ErrorKind, Micros, Result, Route, now};
use rpbridge_protocol::escape::Printable;
use rpbridge_protocol::session::Config;

use crate::{Retry, Scope, Service};
use serving::Serving;

/// How many clients a bridge has at once, over all its nodes.
pub const MAX_CLIENTS: usize = 1024;

type Link = Connection<MAX_CLIENTS>;

/// Keys below [`MAX_CLIENTS`] are clients, and those above this one are nodes.
const LINK_KEY: usize = MAX_CLIENTS;

/// How long a bridge that has just appeared may be closed to us, or busy, without that being news:
/// udev has yet to grant access, or the module is still binding.
const GRACE: Micros = 2_000_000;

/// Where a bridge is.
#[derive(Clone, Debug)]
struct Place {
    route: Route,
    usb_port: Option<String>,
}

/// A bridge whose link is open.
struct Present {
    link: Link,
    place: Place,
    /// `None` before the handshake is done, and after a stop.
    serving: Option<Serving>,
    /// The kernel module was loaded too late to bind. It gets the bridge when no client needs it.
    module_waits: bool,
}

pub(crate) struct BridgeService {
    scope: Scope,
    device: DeviceSpec,
    config: Config,
    /// It ends when its device is gone, and does not wait for it to come back.
    transient: bool,
    present: Option<Present>,
    retry: Retry,
    grace_ends: Micros,
    starting: bool,
    stopping: bool,
}

impl BridgeService {
    /// For a bridge that the user has named.
    pub(crate) fn named(scope: Scope, device: DeviceSpec, config: Config) -> Result<Self> {
        let mut service = Self::new(scope, device, config, false);
        match service.connect() {
            Err(error) if error.kind() == ErrorKind::InvalidInput => return Err(error),
            Err(error) => service.fail(&error),
            Ok(()) => {}
        }
        Ok(service)
    }

    /// For the bridge that has appeared on a USB port.
    pub(crate) fn plugged(scope: Scope, port: String, config: Config) -> Self {
        Self::new(scope, DeviceSpec::UsbPort(port), config, true)
    }

    fn new(scope: Scope, device: DeviceSpec, config: Config, transient: bool) -> Self {
        Self {
            scope,
            device,
            config,
            transient,
            present: None,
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
        self.present = Some(Present {
            link: Link::start(link, self.config, Some(tap), registry, token)?,
            place: Place { route, usb_port },
            serving: None,
            module_waits: false,
        });
        Ok(())
    }

    fn fail(&mut self, error: &Error) {
        if let Some(serving) = self.present.take().and_then(|present| present.serving) {
            serving.hang_up(error);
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

    fn make_way_for_module(&mut self) {
        let unused = |present: &mut Present| {
            present.module_waits
                && present.link.hub.is_idle()
                && present.serving.as_ref().is_some_and(Serving::is_unused)
        };
        if let Some(Present { link, serving, .. }) = self.present.take_if(unused) {
            tracing::info!("{}: handing it over to the kernel module", self.device);
            // The nodes go first, so that no client finds them while the module binds.
            drop((serving, link));
            self.grace_ends = now() + GRACE;
        }
    }

    fn serve(&mut self) -> Result<()> {
        if self.present.is_none() && !self.stopping && now() >= self.retry.at() {
            self.connect()?;
        }
        let Some(Present {
            link,
            place,
            serving,
            ..
        }) = &mut self.present
        else {
            return Ok(());
        };
        match serving {
            Some(serving) => serving.turn(link),
            None => link.receive(&mut |_, _: rpbridge_protocol::hub::Delivery<'_>| {}),
        }
        link.flush();
        if let Some(error) = link.failure() {
            return Err(error);
        }
        if serving.is_none()
            && !self.stopping
            && let Some(info) = link.info()
        {
            let board = Printable(info.board.as_bytes()).to_string();
            let path = serving
                .insert(Serving::new(&self.scope, info, place.clone())?)
                .path();
            tracing::info!(
                "{}: serving {board} on {} at {}",
                self.device,
                place.route,
                path.display()
            );
            self.retry.succeeded();
            self.starting = false;
        }
        Ok(())
    }
}

impl Service for BridgeService {
    fn event(&mut self, key: usize, event: &Event) {
        match &mut self.present {
            Some(present) if key == LINK_KEY => present.link.ready(event),
            Some(Present {
                serving: Some(serving),
                ..
            }) => serving.event(key, event),
            _ => {}
        }
    }

    fn turn(&mut self) {
        if let Err(error) = self.serve() {
            self.fail(&error);
        }
        self.make_way_for_module();
    }

    fn deadline(&self) -> Option<Micros> {
        match &self.present {
            Some(Present {
                serving: Some(serving),
                ..
            }) if serving.has_work() => Some(0),
            Some(Present { link, serving, .. }) => {
                let alarm = serving.as_ref().and_then(Serving::alarm);
                link.deadline().into_iter().chain(alarm).min()
            }
            None => Some(self.retry.at()),
        }
    }

    fn is_starting(&self) -> bool {
        self.starting
    }

    fn devices_changed(&mut self) {
        self.retry.hurry();
        if let Some(present) = &mut self.present {
            present.module_waits = present.link.holds_up_module();
        }
    }

    fn stop(&mut self) {
        self.stopping = true;
        if let Some(Present { link, serving, .. }) = &mut self.present
            && let Some(serving) = serving.take()
        {
            serving.leave(link);
        }
    }

    fn is_finished(&self) -> bool {
        self.stopping
            && self
                .present
                .as_ref()
                .is_none_or(|present| present.link.hub.is_idle())
    }
}
