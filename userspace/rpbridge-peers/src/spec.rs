//! Parses `PROTOCOL:LINK[,OPTION]...`, as given to `--attach` and `-d`.

use crate::parse;
use std::fmt;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

const DEFAULT_BAUD: u32 = 115_200;

/// The link protocols other than RPBP.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    /// Android's Context Hub Peripheral Protocol.
    Chpp,
    /// Nordic's remote procedure calls.
    NrfRpc,
    /// SmartDeviceLink.
    Sdl,
}

impl Protocol {
    /// All protocols.
    pub const ALL: [Self; 3] = [Self::Chpp, Self::NrfRpc, Self::Sdl];

    /// Returns the protocol's name, which is both its link prefix and its verb.
    pub fn name(self) -> &'static str {
        match self {
            Self::Chpp => "chpp",
            Self::NrfRpc => "nrf-rpc",
            Self::Sdl => "sdl",
        }
    }

    /// Returns the protocol that `text` names in its `PROTOCOL:` prefix.
    pub fn of(text: &str) -> Option<Self> {
        let (prefix, _) = text.split_once(':')?;
        Self::ALL.into_iter().find(|known| known.name() == prefix)
    }

    fn options(self) -> &'static [&'static str] {
        match self {
            Self::Chpp => &["ack-timeout", "offer"],
            Self::NrfRpc => &["ack-timeout", "reliable", "group"],
            Self::Sdl => &[
                "role",
                "version",
                "mtu",
                "app",
                "register",
                "secondary",
                "video",
            ],
        }
    }
}

/// Where the other end is.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Address {
    /// A serial port.
    Tty(PathBuf),
    /// A host and port.
    Tcp(String, u16),
    /// A stream socket.
    Unix(PathBuf),
    /// A new pseudo-terminal, whose other side is linked at this path.
    Pty(PathBuf),
    /// A simulated peer in this process.
    Sim,
}

/// A serial port's flow control. None of the protocols escapes XON and XOFF.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Flow {
    /// No flow control.
    None,
    /// RTS and CTS.
    Hardware,
}

/// An error in a link's text.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SpecError(pub(crate) String);

/// A protocol, a link and their options.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Spec {
    /// The protocol on the link.
    pub protocol: Protocol,
    /// Where the other end is.
    pub address: Address,
    /// Whether to listen at the address instead of connecting to it.
    pub listen: bool,
    /// A serial port's baud rate.
    pub baud: u32,
    /// A serial port's flow control.
    pub flow: Flow,
    /// Where a head unit listens for secondary transports.
    pub secondary: Option<SocketAddr>,
    /// The name of the peer's folder in the run folder.
    pub folder: String,
    options: Vec<(String, String)>,
}

impl FromStr for Spec {
    type Err = SpecError;

    fn from_str(text: &str) -> Result<Self, SpecError> {
        Self::parse(text)
            .map_err(|problem| SpecError(format!("{}: {problem}", text.escape_debug())))
    }
}

impl Spec {
    fn parse(text: &str) -> Result<Self, String> {
        let protocol = Protocol::of(text).ok_or("expected chpp:LINK, nrf-rpc:LINK or sdl:LINK")?;
        let mut parts = text[protocol.name().len() + 1..].split(',');
        let address = parse_address(parts.next().unwrap_or_default())?;
        let known = [
            &["name", "baud", "flow", "listen", "timeout"],
            protocol.options(),
        ]
        .concat();
        let option = |part: &str| match part.trim().split_once('=').unwrap_or((part.trim(), "yes"))
        {
            (key, value) if known.contains(&key) => Ok((key.to_owned(), value.to_owned())),
            (key, _) => Err(format!(
                "unknown option {key:?}: there are {}",
                known.join(", ")
            )),
        };
        let options = parts.map(option).collect::<Result<_, _>>()?;
        let (listen, baud, flow, secondary, folder) =
            (false, DEFAULT_BAUD, Flow::None, None, String::new());
        let mut spec = Self {
            protocol,
            address,
            listen,
            baud,
            flow,
            secondary,
            folder,
            options,
        };
        spec.read_link_options()?;
        // The protocol's own options are validated now, so that errors do not wait until the link
        // opens.
        crate::adapter::for_spec(&spec)?;
        Ok(spec)
    }

    fn read_link_options(&mut self) -> Result<(), String> {
        self.listen = self.flag("listen")?.unwrap_or(false);
        if self.listen && !matches!(self.address, Address::Tcp(..) | Address::Unix(_)) {
            return Err("listen needs a tcp: or unix: link".into());
        } else if self.values("baud").chain(self.values("flow")).count() > 0 && !self.is_serial() {
            return Err("baud and flow need a serial port".into());
        }
        self.baud = self.option("baud", parse_baud)?.unwrap_or(DEFAULT_BAUD);
        self.flow = self
            .choice("flow", &[("none", Flow::None), ("rtscts", Flow::Hardware)])?
            .unwrap_or(Flow::None);
        if self.is_head_unit()? {
            self.secondary = self.option("secondary", parse_listener)?;
        }
        let label = match (self.values("name").last(), &self.address) {
            (Some(name), _) => name.to_owned(),
            (_, Address::Tcp(host, port)) => format!("{}-{port}", parse::file_name(host, 24)),
            (_, Address::Sim) => "sim".to_owned(),
            (_, Address::Tty(path) | Address::Unix(path) | Address::Pty(path)) => {
                // Stable names of serial ports are long, and differ at the end.
                let name = path.file_name().unwrap_or_default().to_string_lossy();
                name.chars()
                    .skip(name.chars().count().saturating_sub(32))
                    .collect()
            }
        };
        self.folder = parse::file_name(&format!("{}-{label}", self.protocol.name()), 40);
        Ok(())
    }

    /// Parses a link for a simulated peer, which listens if the link is a socket and plays the head
    /// unit for SDL.
    ///
    /// # Errors
    ///
    /// Fails if the link or one of its options is invalid.
    pub fn for_simulator(text: &str) -> Result<Self, SpecError> {
        let role = if Protocol::of(text) == Some(Protocol::Sdl) {
            ",role=head-unit"
        } else {
            ""
        };
        let mut spec: Self = format!("{text}{role}").parse()?;
        if spec.values("listen").count() == 0 {
            spec.listen = matches!(spec.address, Address::Tcp(..) | Address::Unix(_));
        }
        Ok(spec)
    }

    /// Returns the other end of a `sim` link, with the options that both ends must agree on.
    pub fn simulated_end(&self) -> Self {
        let mut spec = self.clone();
        spec.options.retain(|(key, _)| key == "reliable");
        spec
    }

    /// Whether any number of peers may connect at once. Otherwise a new one replaces the old.
    pub fn takes_many_links(&self) -> bool {
        self.is_head_unit() == Ok(true)
    }

    pub(crate) fn is_head_unit(&self) -> Result<bool, String> {
        Ok(self
            .choice("role", &[("app", false), ("head-unit", true)])?
            .unwrap_or(false))
    }

    fn is_serial(&self) -> bool {
        matches!(self.address, Address::Tty(_) | Address::Pty(_))
    }

    /// Returns how long `bytes` take on a serial port, or zero for any other link.
    pub(crate) fn wire_time(&self, bytes: u32) -> Duration {
        if self.is_serial() {
            Duration::from_secs(10) * bytes / self.baud
        } else {
            Duration::ZERO
        }
    }

    pub(crate) fn values<'a>(&'a self, key: &'a str) -> impl Iterator<Item = &'a str> {
        self.options
            .iter()
            .filter(move |(name, _)| name == key)
            .map(|(_, value)| &value[..])
    }

    pub(crate) fn option<T>(
        &self,
        key: &str,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Option<T>, String> {
        self.values(key)
            .last()
            .map(parse)
            .transpose()
            .map_err(|problem| format!("{key}: {problem}"))
    }

    pub(crate) fn flag(&self, key: &str) -> Result<Option<bool>, String> {
        self.choice(key, &[("yes", true), ("no", false)])
    }

    fn choice<T: Copy>(&self, key: &str, choices: &[(&str, T); 2]) -> Result<Option<T>, String> {
        self.option(key, |word| {
            for (name, value) in choices {
                if name.eq_ignore_ascii_case(word) {
                    return Ok(*value);
                }
            }
            Err(format!("expected {} or {}", choices[0].0, choices[1].0))
        })
    }
}

/// Displays the protocol and the address, without the options.
impl fmt::Display for Spec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:", self.protocol.name())?;
        match &self.address {
            Address::Tty(path) => write!(f, "{}", path.display()),
            Address::Tcp(host, port) if host.contains(':') => write!(f, "tcp:[{host}]:{port}"),
            Address::Tcp(host, port) => write!(f, "tcp:{host}:{port}"),
            Address::Unix(path) => write!(f, "unix:{}", path.display()),
            Address::Pty(path) => write!(f, "pty:{}", path.display()),
            Address::Sim => write!(f, "sim"),
        }
    }
}

fn parse_address(text: &str) -> Result<Address, String> {
    let absolute = |path: &str| {
        let hint = "expected a serial port, tcp:HOST:PORT, unix:PATH, pty:PATH or sim";
        std::path::absolute(path).map_err(|_| hint.to_owned())
    };
    Ok(match text.split_once(':') {
        Some(("tcp", rest)) => {
            let (host, port) = rest.rsplit_once(':').unwrap_or(("", rest));
            let host = host.trim_start_matches('[').trim_end_matches(']');
            let port = port
                .parse()
                .map_err(|_| "expected tcp:HOST:PORT, with a port up to 65535")?;
            Address::Tcp(
                if host.is_empty() {
                    Ipv4Addr::LOCALHOST.to_string()
                } else {
                    host.into()
                },
                port,
            )
        }
        Some(("unix", path)) => Address::Unix(absolute(path)?),
        Some(("pty", path)) => Address::Pty(absolute(path)?),
        _ if text == "sim" => Address::Sim,
        _ => Address::Tty(absolute(text)?),
    })
}

fn parse_baud(word: &str) -> Result<u32, String> {
    match rpbridge_verbs::values::rate(word) {
        Ok(baud @ 50..=50_000_000) => Ok(baud),
        _ => Err("expected a rate from 50 to 50M, such as 115200 or 1M".into()),
    }
}

fn parse_listener(word: &str) -> Result<SocketAddr, String> {
    if let Ok(port) = word.parse() {
        return Ok((Ipv4Addr::LOCALHOST, port).into());
    }
    match word.parse::<SocketAddr>() {
        Ok(address) if !address.ip().is_unspecified() => Ok(address),
        _ => Err("expected PORT, or IP:PORT with the address that applications can reach".into()),
    }
}
