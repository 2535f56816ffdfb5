//! A capture that goes to a file or a pipe, and never holds up or ends the traffic.

use std::fmt;
use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, poll};

use super::{Interface, Recorder, unix_time};
use crate::Direction;

/// How much waits in memory while the file takes nothing.
const QUEUE_LEN: usize = 1 << 20;
/// How long a file that failed is left alone.
const RETRY_AFTER: Duration = Duration::from_secs(1);
/// How long, at the end, a pipe's reader may take nothing.
const PIPE_PATIENCE_MS: u16 = 1000;

/// A capture file. Each record is handed to the kernel at once, so a crash of the program loses
/// nothing. While writing fails, the file ends at a whole block and is tried again every second.
pub struct CaptureFile {
    path: PathBuf,
    file: File,
    recorder: Recorder,
    failed_at: Option<Instant>,
    report: Box<dyn FnMut(&str) + Send>,
}

impl CaptureFile {
    /// Empties the file, or creates it for its owner alone. `report` is told when writing starts to
    /// fail, and on drop how many records the file lacks.
    ///
    /// # Errors
    /// If the file cannot be opened.
    pub fn create(path: &Path, report: impl FnMut(&str) + Send + 'static) -> io::Result<Self> {
        let mut options = File::options();
        options.write(true).create(true).truncate(true).mode(0o600);
        let file = options.open(path).map_err(|error| {
            let message = format!("cannot create the capture {}: {error}", path.display());
            io::Error::new(error.kind(), message)
        })?;
        fcntl(&file, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        let mut capture = Self {
            path: path.to_owned(),
            file,
            recorder: Recorder::new(QUEUE_LEN),
            failed_at: None,
            report: Box::new(report),
        };
        capture.write_if_due();
        Ok(capture)
    }

    /// See [`Recorder::interface`].
    pub fn interface(&mut self, name: &str, protocol: &'static str) -> Interface {
        let interface = self.recorder.interface(name, protocol);
        self.write_if_due();
        interface
    }

    /// Records bytes that cross a link now.
    pub fn record(&mut self, link: Interface, direction: Direction, bytes: &[u8]) {
        self.recorder.record(link, direction, unix_time(), bytes);
        self.write_if_due();
    }

    /// Records that a link ends now.
    pub fn end(&mut self, link: Interface) {
        self.recorder.end(link, unix_time());
        self.write_if_due();
    }

    fn write_if_due(&mut self) {
        if self.failed_at.is_none_or(|at| at.elapsed() >= RETRY_AFTER) {
            self.write();
        }
    }

    /// Returns whether a pipe is full.
    fn write(&mut self) -> bool {
        match self.recorder.write_to(&mut self.file) {
            Ok(()) => self.failed_at = None,
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return true,
            Err(error) => {
                // A pipe cannot be cut back, but then it has no reader either.
                let _ = self.cut_back();
                if self.failed_at.replace(Instant::now()).is_none() {
                    let path = self.path.display();
                    (self.report)(&format!(
                        "cannot write the capture {path}: {error}; the traffic goes on"
                    ));
                }
            }
        }
        false
    }

    fn cut_back(&mut self) -> io::Result<()> {
        let partial = self.recorder.rewind() as i64;
        let end = self.file.seek(SeekFrom::Current(-partial))?;
        self.file.set_len(end)
    }
}

impl Drop for CaptureFile {
    fn drop(&mut self) {
        while self.write() {
            let mut writable = [PollFd::new(self.file.as_fd(), PollFlags::POLLOUT)];
            if poll(&mut writable, PIPE_PATIENCE_MS) != Ok(1) {
                break;
            }
        }
        if let missing @ 1.. = self.recorder.unwritten() {
            let path = self.path.display();
            (self.report)(&format!("the capture {path} lacks {missing} records"));
        }
    }
}

impl fmt::Debug for CaptureFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CaptureFile({})", self.path.display())
    }
}
