//! Opening a bridge.

use std::fmt;
use std::os::unix::net::UnixStream;
use std::sync::Arc;

use rpbridge_protocol::session::{Config, Counters};
use rpbridge_protocol::{CapabilityMap, Request};

use crate::connection::Tap;
use crate::engine::Engine;
use crate::link::{FdLink, Link};
use crate::threads::without_signals;
use crate::{Answer, Client, DeviceInfo, DeviceSpec, Error, Result};

/// An open bridge. Clones share the connection, and any thread may use them.
///
/// It runs one thread, which ends with the last clone or handle: dropping that waits until the
/// commands that are still queued have run. After an unplug every call fails
/// with [`ErrorKind::Disconnected`](crate::ErrorKind::Disconnected): open the bridge again.
#[derive(Clone)]
pub struct Bridge {
    engine: Arc<Engine>,
    link: Arc<str>,
}

/// How to open a [`Bridge`], where the defaults will not do.
#[derive(Default)]
pub struct OpenOptions {
    /// Timeouts and the number of requests in flight.
    pub config: Config,
    /// Sees the bytes on the link. It is called with the bridge locked, so it must not use it.
    /// If it panics it is not called again, and the bridge goes on working.
    pub tap: Option<Tap>,
}

impl OpenOptions {
    /// Finds and opens a bridge.
    pub fn open(self, device: &DeviceSpec) -> Result<Bridge> {
        let route = device.resolve()?;
        // Both libusb and the simulator start a thread.
        let link = without_signals(|| route.connect())?;
        let bridge = self.open_link(link, &route.to_string());
        bridge.map_err(|error| error.context(route))
    }

    /// Opens the bridge at the far end of a connected socket.
    pub fn open_stream(self, stream: UnixStream) -> Result<Bridge> {
        let link = FdLink::from_stream(stream).map_err(|e| Error::io("bad socket", &e))?;
        self.open_link(Box::new(link), "socket")
    }

    fn open_link(self, link: Box<dyn Link>, name: &str) -> Result<Bridge> {
        Ok(Bridge {
            engine: Arc::new(Engine::start(link, self.config, self.tap)?),
            link: name.into(),
        })
    }
}

impl Bridge {
    /// Opens a bridge by any name that [`DeviceSpec`] takes.
    pub fn open(device: &str) -> Result<Self> {
        OpenOptions::default().open(&device.parse()?)
    }

    /// Opens the bridge that `RPBRIDGE_DEVICE` names or, without that, the only one present.
    pub fn open_default() -> Result<Self> {
        OpenOptions::default().open(&DeviceSpec::from_env()?)
    }

    /// The bridge's identity and limits.
    pub fn info(&self) -> &DeviceInfo {
        &self.engine.info
    }

    /// The bridge's buses and pins.
    pub fn capabilities(&self) -> CapabilityMap<'_> {
        self.info().capabilities()
    }

    /// How the bridge is reached, such as `usb:1-2` or `unix:PATH`.
    pub fn link(&self) -> &str {
        &self.link
    }

    /// What has happened on the link.
    pub fn counters(&self) -> Counters {
        self.engine.counters()
    }

    /// A new client. A bridge has up to 128 clients and handles at once.
    pub fn client(&self) -> Result<Client> {
        Client::new(self.clone())
    }

    /// Runs one command as a client of its own, which leaves at once.
    pub fn call(&self, request: &Request<'_>) -> Result<Answer> {
        self.client()?.call(request)
    }

    /// Makes every call on this bridge, now and later, fail with
    /// [`ErrorKind::Interrupted`](crate::ErrorKind::Interrupted). Dropping the handles then stops
    /// their streams and watches. It takes locks: call it from a thread, not from a signal handler.
    pub fn interrupt(&self) {
        self.engine.interrupt();
    }

    /// Runs `pause`, which may stop the whole process, while the device has nothing to send.
    ///
    /// A stream that nobody reads makes the firmware reboot. Unless a daemon or the kernel module is
    /// there to read it, streams and watches are therefore stopped first and restored afterwards,
    /// with their losses told. Other threads' calls wait meanwhile, so `pause` must make none.
    /// They go on when it returns or panics.
    pub fn while_quiet<T>(&self, pause: impl FnOnce() -> T) -> T {
        self.engine.while_quiet(pause)
    }

    pub(crate) fn engine(&self) -> &Engine {
        &self.engine
    }
}

impl fmt::Debug for Bridge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Bridge({} on {})", self.info().serial, self.link)
    }
}
