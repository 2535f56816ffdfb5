//! What the `chpp`, `nrf-rpc` and `sdl` verbs share. They are clients of a peer's nodes.

mod attached;
mod node;

use std::io::{self, Read};
use std::os::fd::AsFd;
use std::sync::mpsc;

use rpbridge::{Error, ErrorKind, Result};
use rpbridge_peers::{Protocol, Said, Spec};
use serde_json::Value;

use crate::{Globals, output, stop};
use attached::Private;
pub use attached::{Attached, folder_of};
pub use node::{Node, failure};

#[derive(Debug, clap::Subcommand)]
pub enum Common {
    /// Show the link's state, nodes and counters
    Info,
    /// Join standard input and output to a node, to serve or to script
    Talk {
        /// The node's name
        node: String,
    },
    /// Play a simulated device until interrupted
    Sim {
        /// pty:PATH, unix:PATH, tcp:[HOST:]PORT or a serial port, and its options
        link: String,
    },
}

impl Common {
    /// `prepare` waits until a node can be there, and `settle` until a new link's handshake is over.
    pub fn run(
        self,
        globals: &Globals,
        protocol: Protocol,
        prepare: impl Fn(&Attached, &str) -> Result<String>,
        settle: impl Fn(&Attached) -> Result<()>,
    ) -> Result<()> {
        match self {
            Self::Sim { link } => simulate(globals, protocol, &link),
            Self::Info => {
                let peer = Attached::open(globals, protocol)?;
                // A handshake that fails is part of the state to show.
                match peer.is_private().then(|| settle(&peer)) {
                    Some(Err(error)) if error.kind() == ErrorKind::Interrupted => {
                        return Err(error);
                    }
                    _ => {}
                }
                let info = peer.info()?;
                if globals.json {
                    return output::line(info.to_json());
                }
                let mut fields = info.0.as_object().into_iter().flatten();
                fields.try_for_each(|(key, value)| {
                    output::line(format_args!("{key:10} {}", text(value)))
                })
            }
            Self::Talk { node } => {
                let peer = Attached::open(globals, protocol)?;
                let mut node = peer
                    .raw(&node)
                    .or_else(|_| peer.raw(&prepare(&peer, &node)?))?;
                if globals.json {
                    node.ask("json")?;
                }
                let mut writer = node.try_clone()?;
                // What cannot be written has its reason among the lines that are printed.
                std::thread::spawn(move || send(&mut writer, io::stdin()));
                until_interrupted(node.copy_to(io::stdout()))
            }
        }
    }
}

/// Reads `PROTOCOL:LINK` and its options.
pub fn spec(text: &str) -> Result<Spec> {
    text.parse::<Spec>()
        .map_err(|error| Error::invalid(error.to_string()))
}

fn simulate(globals: &Globals, protocol: Protocol, link: &str) -> Result<()> {
    let prefix = if Protocol::of(link) == Some(protocol) {
        String::new()
    } else {
        format!("{}:", protocol.name())
    };
    let spec = Spec::for_simulator(&format!("{prefix}{link}"))
        .map_err(|error| Error::invalid(error.to_string()))?;
    stop::catch_signals()?;
    let (sender, stopped) = mpsc::channel();
    let _hook = stop::Hook::new(move || _ = sender.send(()));
    let (_simulator, spec) = Private::start(globals, spec, true)?;
    output::line(spec.to_string().replacen(":pty:", ":", 1))?;
    _ = stopped.recv();
    Ok(())
}

/// Writes all of `input` to a node, and then ends the node's input.
pub fn send(node: &mut Node, input: impl AsFd) -> Result<()> {
    let failed = |error| Error::io("cannot read the input", &error);
    let mut file = std::fs::File::from(input.as_fd().try_clone_to_owned().map_err(failed)?);
    let mut buffer = vec![0; 64 << 10];
    let mut copy = || loop {
        stop::ready(file.as_fd(), nix::poll::PollFlags::POLLIN)?;
        match file.read(&mut buffer).map_err(failed)? {
            0 => return Ok(()),
            count => node.write(&buffer[..count])?,
        }
    };
    let sent = copy();
    node.end_input();
    sent
}

/// Ctrl-C is how a watch ends, and no failure.
pub fn until_interrupted(result: Result<()>) -> Result<()> {
    result.or_else(|error| {
        if error.kind() == ErrorKind::Interrupted {
            Ok(())
        } else {
            Err(error)
        }
    })
}

/// Prints the news on a node that is being watched, until `count` lines of type `counted` are out.
pub fn print_news(
    globals: &Globals,
    node: &mut Node,
    counted: &str,
    count: Option<u64>,
) -> Result<()> {
    let mut seen = 0;
    let mut print = || {
        while count.is_none_or(|count| seen < count) {
            let said = node.read()?;
            if said.word() != "ok" {
                seen += u64::from(said.word() == counted);
                output::line(if globals.json {
                    said.to_json()
                } else {
                    said.to_text()
                })?;
            }
        }
        Ok(())
    };
    until_interrupted(print())
}

/// Prints an answer's values, if it has any.
pub fn print(globals: &Globals, mut answer: Said) -> Result<()> {
    answer
        .0
        .as_object_mut()
        .map(|object| object.shift_remove("type"));
    match if globals.json {
        answer.to_json()
    } else {
        answer.to_text()
    } {
        line if line.is_empty() => Ok(()),
        line => output::line(line),
    }
}

/// Prints an array of objects: one a line, with these keys' values.
pub fn print_rows(globals: &Globals, rows: &Value, keys: &[&str]) -> Result<()> {
    if globals.json {
        return output::line(text(rows));
    }
    rows.as_array().into_iter().flatten().try_for_each(|row| {
        let cells = keys.iter().map(|key| format!("{key}={}", text(&row[key])));
        output::line(cells.collect::<Vec<_>>().join(" "))
    })
}

pub fn text(value: &Value) -> String {
    rpbridge_peers::printable(
        value
            .as_str()
            .map_or_else(|| value.to_string(), str::to_owned),
    )
}
