//! The `--capture` option.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use rpbridge::connection::Tap;
use rpbridge::{Error, ErrorKind, Result};
use rpbridge_daemon::capture_tap;
use rpbridge_wire::capture::CaptureFile;

#[derive(Debug, clap::Args)]
#[group(skip)]
pub struct Capture {
    /// Write the link's traffic to FILE, as pcapng
    #[arg(long, global = true, value_name = "FILE")]
    capture: Option<PathBuf>,
    /// The capture file, which is created for the first link and shared by any others.
    #[arg(skip)]
    file: OnceLock<CaptureFile>,
}

impl Capture {
    /// The file's name, if the option was given.
    pub fn path(&self) -> Option<&Path> {
        self.capture.as_deref()
    }

    /// The tap for a link that is about to be opened, if the option was given.
    pub fn tap(&self, protocol: &str, link: &str) -> Result<Option<Tap>> {
        let Some(path) = self.path() else {
            return Ok(None);
        };
        let file = match self.file.get() {
            Some(file) => file,
            None => {
                let report = |problem: &str| _ = writeln!(io::stderr(), "rpbridge: {problem}");
                let file = CaptureFile::create(path, report)
                    .map_err(|error| Error::new(ErrorKind::Io, error.to_string()))?;
                self.file.get_or_init(|| file)
            }
        };
        Ok(Some(capture_tap(file, protocol, link)))
    }

    /// Fails if the option was given. Verbs that open no link call this, so that the user does not
    /// expect a file.
    pub fn refuse(&self) -> Result<()> {
        let refusal = "this command opens no device, so --capture has nothing to write";
        match self.path() {
            Some(_) => Err(Error::invalid(refusal)),
            None => Ok(()),
        }
    }
}
