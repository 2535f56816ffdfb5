//! The `rpbridge nrf-rpc` verbs.

use std::time::{Duration, Instant};

use rpbridge::Result;
use rpbridge_peers::Protocol;
use serde_json::Value;

use crate::Globals;
use crate::peer::{self, Attached, CommonVerb, Node};

/// How long a link that was just opened is given to bind its groups.
const BIND_TIMEOUT: Duration = Duration::from_millis(1500);
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// Call procedures on a Nordic processor (nRF RPC)
#[derive(Debug, clap::Args)]
#[command(
    after_help = r#"The device is nrf-rpc:TTY, nrf-rpc:tcp:HOST:PORT, nrf-rpc:unix:PATH or nrf-rpc:sim, then any of
,baud=RATE ,flow=rtscts ,reliable ,group=NAME ,timeout=5s ,ack-timeout=50ms ,listen ,name=NAME
A group name that the device lacks halts it, if it was built with assertions.

Examples:
  rpbridge -d nrf-rpc:sim nrf-rpc groups
  rpbridge -d nrf-rpc:sim nrf-rpc call demo 1 100 '"bar"'
  rpbridge -d nrf-rpc:sim nrf-rpc call demo 2 '{"$bytes":"c0ffee"}'
  rpbridge -d nrf-rpc:sim,reliable nrf-rpc call demo 2 --raw 7e7d"#
)]
pub struct Args {
    #[command(subcommand)]
    verb: Verb,
}

#[derive(Debug, clap::Args)]
struct Message {
    /// The group's name
    group: String,
    /// The command's or event's number
    #[arg(value_parser = rpbridge_peers::parse::number::<u8>)]
    id: u8,
    /// The arguments, each a JSON value, sent as CBOR
    #[arg(value_name = "JSON", value_parser = argument, allow_negative_numbers = true)]
    arguments: Vec<Value>,
    /// Send these bytes in place of CBOR, and print the result as bytes
    #[arg(long, value_name = "HEX", conflicts_with = "arguments")]
    raw: Option<String>,
}

#[derive(Debug, clap::Subcommand)]
enum Verb {
    /// List the groups that either end has named
    Groups,
    /// Run a command and print its results
    Call(Message),
    /// Send an event and wait for its acknowledgment
    Event(Message),
    /// Print a group's events
    Watch {
        /// The group's name
        group: String,
        /// End after this many lines
        #[arg(short = 'n', long)]
        count: Option<u64>,
        /// Print payloads as bytes, even those that could be CBOR
        #[arg(long)]
        raw: bool,
    },
    #[command(flatten)]
    Common(CommonVerb),
}

fn argument(word: &str) -> std::result::Result<Value, String> {
    let number = || rpbridge_peers::parse::number::<i64>(word).map(Value::from);
    serde_json::from_str(word)
        .or_else(|_| number())
        .map_err(|_| r#"not JSON; text needs its quotes, as in '"bar"'"#.to_owned())
}

pub fn run(args: Args, globals: &Globals) -> Result<()> {
    let attach = || Attached::open(globals, Protocol::NrfRpc);
    let send = |verb: &str,
                Message {
                    group,
                    id,
                    arguments,
                    raw,
                }| {
        let peer = attach()?;
        let mut node = connect(&peer, &group, raw.is_some())?;
        let payload = match raw {
            Some(hex) => format!("raw {hex}"),
            None => Value::from(arguments).to_string(),
        };
        peer::print(globals, node.ask(&format!("{verb} {id} {payload}"))?)
    };
    match args.verb {
        Verb::Groups => peer::print_rows(globals, &groups(&attach()?)?, &["node", "name", "bound"]),
        Verb::Call(message) => send("call", message),
        Verb::Event(message) => send("event", message),
        Verb::Watch { group, count, raw } => {
            let peer = attach()?;
            let mut node = connect(&peer, &group, raw)?;
            node.write(b"watch\n")?;
            peer::print_events(globals, &mut node, "event", count)
        }
        Verb::Common(common) => common.run(globals, Protocol::NrfRpc, bind, |peer| {
            groups(peer).map(drop)
        }),
    }
}

fn connect(peer: &Attached, group: &str, raw: bool) -> Result<Node> {
    let mut node = peer.node(&bind(peer, group)?)?;
    if raw {
        node.ask("raw")?;
    }
    Ok(node)
}

/// Binds a group, and returns the name of its node.
fn bind(peer: &Attached, group: &str) -> Result<String> {
    Ok(peer::text(
        &peer.node("link")?.ask(&format!("bind {group}"))?.0["node"],
    ))
}

/// Returns the link's groups. The protocol cannot list them, so a new link is polled until they
/// stop changing.
fn groups(peer: &Attached) -> Result<Value> {
    let (mut link, started, mut before) = (peer.node("link")?, Instant::now(), Value::Null);
    loop {
        let groups = link.ask("groups")?.0["groups"].take();
        let bound =
            |list: &Vec<Value>| !list.is_empty() && list.iter().all(|group| group["bound"] == true);
        if !peer.is_private()
            || started.elapsed() > BIND_TIMEOUT
            || groups == before && groups.as_array().is_some_and(bound)
        {
            return Ok(groups);
        }
        before = groups;
        std::thread::sleep(POLL_INTERVAL);
    }
}
