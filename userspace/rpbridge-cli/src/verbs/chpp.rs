//! The `rpbridge chpp` verbs.

use rpbridge::{Error, ErrorKind, Result};
use rpbridge_peers::Protocol;
use serde_json::Value;

use crate::Globals;
use crate::peer::{self, Attached, CommonVerb, Node};

/// Talk to a peripheral of Android's Context Hub (CHPP)
#[derive(Debug, clap::Args)]
#[command(after_help = "\
The device is chpp:TTY, chpp:tcp:HOST:PORT, chpp:unix:PATH or chpp:sim, then any of
,baud=RATE ,flow=rtscts ,timeout=5s ,ack-timeout=100ms ,offer=SERVICE ,listen ,name=NAME

Examples:
  rpbridge -d chpp:sim chpp services
  rpbridge -d chpp:sim chpp loopback c0 ff ee
  rpbridge -d chpp:sim chpp capabilities gnss
  rpbridge -d chpp:sim chpp request echo 1 0102")]
pub struct Args {
    #[command(subcommand)]
    verb: Verb,
}

#[derive(Debug, clap::Args)]
struct Data {
    /// Bytes in hex
    #[arg(value_name = "HEX")]
    bytes: Vec<String>,
}

#[derive(Debug, clap::Args)]
struct Service {
    /// A service's node, name, UUID or handle
    service: String,
}

#[derive(Debug, clap::Args)]
struct Message {
    #[command(flatten)]
    to: Service,
    /// The command's number
    #[arg(value_parser = rpbridge_peers::parse::number::<u16>)]
    command: u16,
    #[command(flatten)]
    data: Data,
}

#[derive(Debug, clap::Subcommand)]
enum Verb {
    /// List the peer's services
    Services,
    /// Have the loopback service return some bytes
    Loopback(Data),
    /// Have the peer's transport layer return some bytes
    Echo(Data),
    /// Print the peer's time in nanoseconds
    Time,
    /// Send a handleless message
    Send(Data),
    /// Open WWAN, WiFi or GNSS. It is closed again as the command ends; `watch` holds it open
    Open(Service),
    /// Close WWAN, WiFi or GNSS, unless another client holds it open
    Close(Service),
    /// Print the capability bits of WWAN, WiFi or GNSS
    Capabilities(Service),
    /// Send a request and print the response. WWAN, WiFi and GNSS are opened for it
    Request(Message),
    /// Send a notification. WWAN, WiFi and GNSS are opened for it
    Notify(Message),
    /// Print a service's notifications, or handleless messages if no service is given
    Watch {
        /// A service's node, name, UUID or handle
        service: Option<String>,
        /// End after this many lines
        #[arg(short = 'n', long)]
        count: Option<u64>,
    },
    #[command(flatten)]
    Common(CommonVerb),
}

pub fn run(args: Args, globals: &Globals) -> Result<()> {
    let attach = || Attached::open(globals, Protocol::Chpp);
    let on_link = |verb: &str, data: &[String]| {
        attach()?
            .node("link")?
            .ask(&format!("{verb} {}", data.join(" ")))
    };
    let on_service =
        |name: &str, open: bool, line: &str| connect(&attach()?, name, open)?.ask(line);
    let message = |verb: &str, Message { to, command, data }| {
        on_service(
            &to.service,
            true,
            &format!("{verb} {command} {}", data.bytes.join(" ")),
        )
    };
    let answer = match args.verb {
        Verb::Services => {
            let keys = ["node", "handle", "name", "uuid", "version"];
            return peer::print_rows(globals, &on_link("services", &[])?.0["services"], &keys);
        }
        Verb::Loopback(data) => on_link("loopback", &data.bytes),
        Verb::Echo(data) => on_link("echo", &data.bytes),
        Verb::Time => on_link("time", &[]),
        Verb::Send(data) => on_link("send", &data.bytes),
        Verb::Open(Service { service }) => on_service(&service, false, "open"),
        Verb::Close(Service { service }) => on_service(&service, false, "close"),
        Verb::Capabilities(Service { service }) => on_service(&service, true, "capabilities"),
        Verb::Request(request) => message("request", request),
        Verb::Notify(notification) => message("notify", notification),
        Verb::Watch { service, count } => {
            let peer = attach()?;
            let (mut node, lines, counted) =
                match service.map(|name| find(&peer, &name)).transpose()? {
                    Some((node, true)) => (peer.node(&node)?, "watch\nopen\n", "notification"),
                    Some((node, false)) => (peer.node(&node)?, "watch\n", "notification"),
                    None => (peer.node("link")?, "watch\n", "message"),
                };
            node.write(lines.as_bytes())?;
            return peer::print_events(globals, &mut node, counted, count);
        }
        Verb::Common(common) => {
            return common.run(
                globals,
                Protocol::Chpp,
                |peer, name| Ok(find(peer, name)?.0),
                |peer| peer.node("link")?.ask("services").map(drop),
            );
        }
    };
    peer::print(globals, answer?)
}

fn connect(peer: &Attached, name: &str, open: bool) -> Result<Node> {
    let (node, standard) = find(peer, name)?;
    let mut node = peer.node(&node)?;
    if open && standard {
        node.ask("open")?;
    }
    Ok(node)
}

/// Finds a service. Returns its node, and whether it is a standard service.
fn find(peer: &Attached, name: &str) -> Result<(String, bool)> {
    let answer = peer.node("link")?.ask("services")?;
    let services = answer.0["services"]
        .as_array()
        .map_or(&[][..], Vec::as_slice);
    let wanted = match rpbridge_peers::parse::number::<u8>(name) {
        Ok(handle) => handle.to_string(),
        Err(_) => name.to_owned(),
    };
    let by = |key: &str| {
        services
            .iter()
            .find(|service| peer::text(&service[key]).eq_ignore_ascii_case(&wanted))
    };
    let node = |service: &Value| peer::text(&service["node"]);
    match ["node", "name", "uuid", "handle"].into_iter().find_map(by) {
        Some(service) => Ok((node(service), service["standard"] == true)),
        None => {
            let nodes = services.iter().map(node).collect::<Vec<_>>().join(", ");
            Err(Error::new(
                ErrorKind::Unsupported,
                format!("the peer has no service {name:?}; it has: {nodes}"),
            ))
        }
    }
}
