//! What the `chpp`, `nrf-rpc` and `sdl` verbs share. They are clients of a peer's nodes.

mod attached;
mod node;

use std::io::{self, Read};
use std::os::fd::AsFd;
use std::sync::mpsc;

use rpbridge::{Error, ErrorKind, Result};
use rpbridge_peers::{Protocol, ResponseLine, Spec};
use serde_json::Value;

use crate::{Globals, output, stop};
use attached::PrivateDaemon;
pub use attached::{Attached, folder_of};
pub use node::{Node, failure};

#[derive(Debug, clap::Subcommand)]
pub enum CommonVerb {
    /// Show the link's state, nodes and counters
    Info,
    /// Connect standard input and output to a node, to serve requests or run a script
    Talk {
        /// The node's name
        node: String,
    },
    /// Run a simulated device until interrupted
    Sim {
        /// pty:PATH, unix:PATH, tcp:[HOST:]PORT or a serial port, and its options
        link: String,
    },
}

impl CommonVerb {
    /// Runs the verb. `prepare` waits for a node to appear and returns its name, and `settle` waits
    /// for a new link's handshake to finish.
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
                if peer.is_private()
                    && let Err(error) = settle(&peer)
                    && error.kind() == ErrorKind::Interrupted
                {
                    return Err(error);
                }
                let info = peer.info()?;
                if globals.json {
                    return output::line(info.to_json());
                }
                for (key, value) in info.0.as_object().into_iter().flatten() {
                    output::line(format_args!("{key:10} {}", text(value)))?;
                }
                Ok(())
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
                // A write error is ignored, because the node prints the reason before it hangs up.
                std::thread::spawn(move || send(&mut writer, io::stdin()));
                until_interrupted(node.copy_to(io::stdout()))
            }
        }
    }
}

/// Parses `PROTOCOL:LINK` and its options.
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
    let (_simulator, spec) = PrivateDaemon::start(globals, spec, true)?;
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

/// Treats Ctrl-C as success, because it is the normal way to end a watch.
pub fn until_interrupted(result: Result<()>) -> Result<()> {
    match result {
        Err(error) if error.kind() == ErrorKind::Interrupted => Ok(()),
        result => result,
    }
}

/// Prints the events of a watched node, until `count` lines of type `counted` have been printed.
pub fn print_events(
    globals: &Globals,
    node: &mut Node,
    counted: &str,
    count: Option<u64>,
) -> Result<()> {
    let mut seen = 0;
    let mut print = || {
        while count.is_none_or(|count| seen < count) {
            let response = node.read()?;
            if response.word() != "ok" {
                seen += u64::from(response.word() == counted);
                output::line(if globals.json {
                    response.to_json()
                } else {
                    response.to_text()
                })?;
            }
        }
        Ok(())
    };
    until_interrupted(print())
}

/// Prints an answer's values, if it has any.
pub fn print(globals: &Globals, mut answer: ResponseLine) -> Result<()> {
    if let Some(object) = answer.0.as_object_mut() {
        object.shift_remove("type");
    }
    let line = if globals.json {
        answer.to_json()
    } else {
        answer.to_text()
    };
    if line.is_empty() {
        return Ok(());
    }
    output::line(line)
}

/// Prints an array of objects, one per line, with the values of `keys`.
pub fn print_rows(globals: &Globals, rows: &Value, keys: &[&str]) -> Result<()> {
    if globals.json {
        return output::line(text(rows));
    }
    for row in rows.as_array().into_iter().flatten() {
        let cells = keys.iter().map(|key| format!("{key}={}", text(&row[key])));
        output::line(cells.collect::<Vec<_>>().join(" "))?;
    }
    Ok(())
}

pub fn text(value: &Value) -> String {
    rpbridge_peers::printable(match value {
        Value::String(text) => text.clone(),
        other => other.to_string(),
    })
}
