//! What a verb has to work with: a port, an alarm clock, and its host's files.

use std::cell::Cell;
use std::io::{Read, Write};
use std::path::Path;
use std::pin::Pin;
use std::task::{Poll, Waker};
use std::time::Duration;

use rpbridge::{Error, ErrorKind, Micros, Port, Result, now};

use crate::chips::Chips;

/// A file to send.
pub struct Input {
    /// Its bytes. An [`Error`] inside a failure is passed on as it is.
    pub reader: Box<dyn Read>,
    /// How many there are, if that is known.
    pub len: Option<u64>,
}

/// The program that runs the verbs. By default it has no files and no terminal.
pub trait Host {
    /// Opens a file to send.
    fn open(&self, _path: &Path) -> Result<Input> {
        Err(no_files())
    }

    /// Makes a file for what is read.
    fn create(&self, _path: &Path) -> Result<Box<dyn Write>> {
        Err(no_files())
    }

    /// The most bytes that one verb may read in order to print them.
    fn max_printed(&self) -> usize {
        64 * 1024
    }

    /// Is told how many bytes of a transfer are done.
    fn progress(&self, _done: u64, _total: Option<u64>) {}

    /// Is told of something that a person may not expect.
    fn note(&self, _text: &str) {}

    /// Whether the client ends with its first verb, and takes its settings along.
    fn is_one_shot(&self) -> bool {
        false
    }
}

/// The host of a node: a client must not reach the daemon's files.
pub struct NoFiles;

impl Host for NoFiles {}

fn no_files() -> Error {
    Error::new(
        ErrorKind::Unsupported,
        "files and plots need an rpbridge command of their own",
    )
}

/// One client's surroundings.
pub struct Context {
    pub(crate) port: Port,
    pub(crate) host: Box<dyn Host>,
    pub(crate) chips: Chips,
    alarm: Cell<Option<Micros>>,
}

impl Context {
    /// For the client that has `port`.
    pub fn new(port: Port, host: impl Host + 'static) -> Self {
        Self {
            port,
            host: Box::new(host),
            chips: Chips::default(),
            alarm: Cell::new(None),
        }
    }

    /// When the futures that were polled since the last call must be polled again.
    pub fn take_alarm(&self) -> Option<Micros> {
        self.alarm.take()
    }

    /// Whether it is `at` yet. If not, the alarm is set.
    pub(crate) fn has_come(&self, at: Micros) -> bool {
        let come = now() >= at;
        if !come {
            self.set_alarm(at);
        }
        come
    }

    fn set_alarm(&self, at: Micros) {
        self.alarm
            .set(Some(self.alarm.get().map_or(at, |set| set.min(at))));
    }

    /// Waits, unless the bridge is lost. Even for no time, what has been queued is sent first.
    pub async fn sleep(&self, time: Duration) -> Result<()> {
        let (at, mut first) = (now() + time.as_micros() as Micros, true);
        std::future::poll_fn(|_| {
            self.port.check_open()?;
            if std::mem::take(&mut first) || now() < at {
                self.set_alarm(at);
                return Poll::Pending;
            }
            Poll::Ready(Ok(()))
        })
        .await
    }

    pub(crate) fn check_printable(&self, len: usize) -> Result<()> {
        let max = self.host.max_printed();
        if len <= max {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "at most {max} bytes can be read for printing: rpbridge spi has --out FILE for more"
        )))
    }
}

/// The output of a future, if it is ready.
pub fn poll_once<F: Future + ?Sized>(future: Pin<&mut F>) -> Option<F::Output> {
    match future.poll(&mut std::task::Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => Some(output),
        Poll::Pending => None,
    }
}

/// The failure of a host's file. An [`Error`] inside it is passed on as it is.
pub fn file_error(what: &str, error: std::io::Error) -> Error {
    error
        .downcast()
        .unwrap_or_else(|error| Error::io(what, &error))
}
