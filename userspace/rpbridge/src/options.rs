//! Opening a bridge with other than the default settings.

use std::os::unix::net::UnixStream;
use std::time::Duration;

use rpbridge_protocol::Micros;
use rpbridge_protocol::session::Config;

use crate::engine::Engine;
use crate::link::{FdLink, Link};
use crate::threads::without_signals;
use crate::{Bridge, DeviceSpec, Error, Result, Tap, TapDirection};

/// Longer timeouts are cut to this, so that no deadline overflows.
const MAX_TIMEOUT: Micros = 24 * 3600 * 1_000_000;

/// The settings with which a [`Bridge`] is opened.
///
/// ```
/// use std::time::Duration;
///
/// let bridge = rpbridge::OpenOptions::new()
///     .timeout(Duration::from_secs(5))
///     .open(&"sim".parse()?)?;
/// # Ok::<(), rpbridge::Error>(())
/// ```
#[derive(Default)]
pub struct OpenOptions {
    /// The [timeout](Self::timeout) and the [number of requests in flight](Self::max_in_flight).
    pub config: Config,
    /// See [`tap`](Self::tap()).
    pub tap: Option<Tap>,
}

impl OpenOptions {
    /// The default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets how long a reply may take beyond twice its command's time on the bus. The default is
    /// 2 s. A call whose reply is later fails with [`Timeout`](crate::ErrorKind::Timeout).
    ///
    /// A daemon or the kernel module gets eight times as long, because it serves other programs
    /// too.
    #[must_use]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.config.patience = timeout.as_micros().try_into().unwrap_or(Micros::MAX);
        self
    }

    /// Limits how many requests are in flight at once. The default is the most that a session
    /// allows.
    #[must_use]
    pub fn max_in_flight(mut self, requests: usize) -> Self {
        self.config.max_in_flight = requests;
        self
    }

    /// Shows `tap` the bytes on the link. It is called with the bridge locked, so it must not use
    /// the bridge. If it panics it is not called again, and the bridge goes on working.
    #[must_use]
    pub fn tap(mut self, tap: impl FnMut(TapDirection, &[u8]) + Send + 'static) -> Self {
        self.tap = Some(Box::new(tap));
        self
    }

    /// Finds and opens a bridge.
    ///
    /// # Errors
    /// Those of [`Bridge::open`], and `InvalidInput` for a timeout of zero.
    pub fn open(self, device: &DeviceSpec) -> Result<Bridge> {
        let route = device.resolve()?;
        // Both libusb and the simulator start a thread.
        let link = without_signals(|| route.connect())?;
        let bridge = self.open_link(link, &route.to_string());
        bridge.map_err(|error| error.context(route))
    }

    /// Opens the bridge at the far end of a connected socket.
    ///
    /// # Errors
    /// `Timeout`, `Version`, `Busy`, `Link` or `Disconnected` if the handshake fails, `Io` if the
    /// socket cannot be used, and `InvalidInput` for a timeout of zero.
    pub fn open_stream(self, stream: UnixStream) -> Result<Bridge> {
        let link = FdLink::from_stream(stream).map_err(|e| Error::io("bad socket", &e))?;
        self.open_link(Box::new(link), "socket")
    }

    fn open_link(mut self, link: Box<dyn Link>, name: &str) -> Result<Bridge> {
        if self.config.patience == 0 {
            return Err(Error::invalid("the timeout must be more than zero"));
        }
        self.config.patience = self.config.patience.min(MAX_TIMEOUT);
        Ok(Bridge::new(
            Engine::start(link, self.config, self.tap)?,
            name,
        ))
    }
}
