//! One line of the report.

use std::fmt;

use rpbridge::{Error, ErrorKind};
use serde_json::{Value, json};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Ok,
    /// Something optional is not there.
    Note,
    /// Some way of using a bridge will not work.
    Warn,
    /// This bridge cannot be used.
    Fail(ErrorKind),
}

impl Level {
    fn word(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Note => "note",
            Self::Warn => "warn",
            Self::Fail(_) => "fail",
        }
    }
}

#[derive(Debug)]
pub struct Finding {
    pub level: Level,
    /// A stable code for scripts. The codes are listed in docs/install.md.
    pub code: &'static str,
    pub message: String,
    /// The bridge concerned, by a name that `--device` accepts.
    pub device: Option<String>,
    /// A shell command that fixes the problem.
    pub fix: Option<String>,
}

impl Finding {
    pub fn new(level: Level, code: &'static str, message: impl Into<String>) -> Self {
        Self {
            level,
            code,
            message: message.into(),
            device: None,
            fix: None,
        }
    }

    pub fn about(mut self, device: impl Into<String>) -> Self {
        self.device = Some(device.into());
        self
    }

    pub fn fix(mut self, command: impl Into<String>) -> Self {
        self.fix = Some(command.into());
        self
    }

    /// The error that ends the run, if this is a failure.
    pub fn failure(&self) -> Option<Error> {
        let Level::Fail(kind) = self.level else {
            return None;
        };
        let message = match &self.device {
            Some(device) => format!("{device} is not usable"),
            None => "no usable bridge".to_owned(),
        };
        Some(Error::new(kind, message))
    }

    pub fn to_json(&self) -> Value {
        json!({
            "level": self.level.word(),
            "code": self.code,
            "device": self.device,
            "message": self.message,
            "fix": self.fix,
        })
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:6}", self.level.word())?;
        if let Some(device) = &self.device {
            write!(f, "{device}: ")?;
        }
        f.write_str(&self.message)?;
        match &self.fix {
            Some(command) => write!(f, "\n      $ {command}"),
            None => Ok(()),
        }
    }
}

/// Quotes `word` for a shell command if necessary.
pub fn quoted(word: &str) -> String {
    let plain = |c: char| c.is_ascii_alphanumeric() || "+,-./:=@_".contains(c);
    match word.chars().all(plain) {
        true => word.to_owned(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}
