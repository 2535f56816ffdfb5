//! The `rpbridge decode` verb.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use rpbridge::{Error, Result};
use rpbridge_wire::{Format, Options, PROTOCOLS, Printer, Protocol, Summary, UsbEndpoint, decode};

use crate::Globals;

const EXAMPLES: &str = "\
Examples:
  rpbridge -d sim --capture info.pcapng info && rpbridge decode info.pcapng
  echo 52010200 0000 0200 04000000 00000000 01000050 ec6eca03 | rpbridge decode
  tcpdump -i usbmon1 -U -w - | rpbridge decode --json";

/// Explain the frames in a capture, a usbmon trace, raw bytes or pasted hex
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The link's protocol. In a capture that names its protocols, show only this one [default:
    /// rpbp]
    #[arg(long, value_parser = PossibleValuesParser::new(PROTOCOLS.iter().map(|p| p.name))
        .try_map(|name| Protocol::named(&name).ok_or("no such protocol")))]
    protocol: Option<Protocol>,
    /// The input's format [default: detected from its first bytes]
    #[arg(long, value_parser = PossibleValuesParser::new(Format::ALL.map(Format::name))
        .try_map(|name| Format::ALL.into_iter().find(|f| f.name() == name).ok_or("no such format")))]
    format: Option<Format>,
    /// The bulk endpoints to read from a usbmon capture [default: RPBP's, on every bridge]
    #[arg(long, value_name = "BUS.DEVICE[.ENDPOINT]")]
    usb: Option<UsbEndpoint>,
    /// The input [default: standard input]
    file: Option<PathBuf>,
}

pub fn run(args: Args, globals: &Globals) -> Result<()> {
    let options = Options {
        protocol: args.protocol,
        format: args.format,
        usb: args.usb,
    };
    let printer = &mut Printer::new(io::stdout(), globals.json);
    let (name, decoded) = match args.file.filter(|path| path.as_os_str() != "-") {
        Some(path) => {
            let name = path.display().to_string();
            let file =
                File::open(path).map_err(|e| Error::io(format_args!("cannot open {name}"), &e))?;
            (name, decode(file, &options, printer))
        }
        None => {
            if io::stdin().is_terminal() {
                note("paste hex, and end with Ctrl-D");
            }
            (
                "standard input".into(),
                decode(io::stdin(), &options, printer),
            )
        }
    };
    let Summary { format, frames, .. } = decoded.map_err(|error| failure(&name, error))?;
    if frames == 0 && !globals.json {
        let format = format.name();
        note(&format!(
            "no frame in {name}, read as {format}; see --protocol and --format"
        ));
    }
    Ok(())
}

fn note(text: &str) {
    // A failure to print a note is ignored.
    _ = writeln!(io::stderr(), "rpbridge: {text}");
}

/// Converts a failure to decode the input `name` to the command's error.
pub fn failure(name: &str, error: rpbridge_wire::Error) -> Error {
    match error {
        rpbridge_wire::Error::Read(error) => Error::io(format_args!("cannot read {name}"), &error),
        rpbridge_wire::Error::Write(error) => Error::io("cannot write the output", &error),
        error => Error::invalid(format!("{name}: {error}")),
    }
}
