//! `rpbridge list`.

use rpbridge::{Found, Result};
use serde_json::{Value, json};

use crate::{Globals, output};

/// List the bridges that are plugged in or that a daemon serves
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:\n  rpbridge list\n  rpbridge --json list")]
pub struct Args {}

pub fn run(globals: &Globals) -> Result<()> {
    let present = rpbridge::list();
    if globals.json {
        return output::line(present.iter().map(to_json).collect::<Value>());
    }
    present.iter().try_for_each(|found| {
        let serial = Some(found.serial.as_str()).filter(|serial| !serial.is_empty());
        output::line(format_args!(
            "{:20}  {:8}  {:7}  {}",
            serial.unwrap_or("-"),
            found
                .usb_port
                .as_ref()
                .map_or("-".into(), |port| format!("usb:{port}")),
            found.route.kind(),
            found.route,
        ))
    })
}

fn to_json(found: &Found) -> Value {
    json!({
        "serial": found.serial,
        "usb_port": found.usb_port,
        "via": found.route.kind(),
        "device": found.route.to_string(),
    })
}
