//! Plugs a socket into a port of Linux's virtual host controller. Closing the socket unplugs it.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;

const CONTROLLER: &str = "/sys/devices/platform/vhci_hcd.0";
const FULL_SPEED: u8 = 2;
const PORT_IS_FREE: &str = "004";

fn explain(error: io::Error) -> io::Error {
    let advice = match error.kind() {
        ErrorKind::NotFound => "no virtual USB controller: run `modprobe vhci-hcd`",
        ErrorKind::PermissionDenied => "attaching a USB device needs root",
        _ => "cannot attach to vhci-hcd",
    };
    io::Error::new(error.kind(), format!("{advice} ({error})"))
}

/// The free ports of the USB 2 hub, from lines of the form `hs  0000 004 ...`.
fn free_ports(status: &str) -> impl Iterator<Item = u16> {
    status.lines().filter_map(
        |line| match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["hs", port, PORT_IS_FREE, ..] => port.parse().ok(),
            _ => None,
        },
    )
}

/// Attaches to the given port or the first free one, and returns the port with the device's end of
/// the socket. The error's kind is `ResourceBusy` if there is no such port just now.
pub(crate) fn attach(wanted: Option<u16>) -> io::Result<(u16, UnixStream)> {
    let status = fs::read_to_string(format!("{CONTROLLER}/status")).map_err(explain)?;
    for port in free_ports(&status).filter(|&port| wanted.is_none_or(|wanted| wanted == port)) {
        let (ours, kernels) = UnixStream::pair()?;
        let request = format!("{port} {} {} {FULL_SPEED}", kernels.as_raw_fd(), port + 1);
        match fs::write(format!("{CONTROLLER}/attach"), request) {
            Ok(()) => return Ok((port, ours)),
            // Another simulator was quicker.
            Err(error) if error.kind() == ErrorKind::ResourceBusy => {}
            Err(error) => return Err(explain(error)),
        }
    }
    let which = match wanted {
        Some(port) => format!("port {port} is not"),
        None => "no port is".into(),
    };
    Err(io::Error::new(
        ErrorKind::ResourceBusy,
        format!("{which} free on vhci-hcd"),
    ))
}
