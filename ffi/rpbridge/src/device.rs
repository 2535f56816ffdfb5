//! An open bridge, and its identity.

use std::ffi::{CString, c_char};
use std::ops::Deref;

use rpbridge::protocol::status::Printable;
use rpbridge::{Bridge, Error, json_text};

use crate::args::{Buffer, Out};
use crate::error::{Void, c_string};

/// Each call on it is a client of its own, so threads need no lock and do not wait for each other.
pub struct Device {
    bridge: Bridge,
    serial: CString,
    board: CString,
    firmware: CString,
    link: CString,
    capabilities: CString,
}

impl Device {
    fn new(bridge: Bridge) -> Self {
        let info = bridge.info();
        Self {
            serial: c_string(info.serial),
            board: c_string(Printable(info.board.as_bytes())),
            firmware: c_string(Printable(info.firmware.as_bytes())),
            link: c_string(bridge.link()),
            capabilities: c_string(json_text(&info.to_json(bridge.counters())["capabilities"])),
            bridge,
        }
    }
}

impl Deref for Device {
    type Target = Bridge;

    fn deref(&self) -> &Bridge {
        &self.bridge
    }
}

api! {
    fn rpbridge_open(device: Option<&str>, bridge: Out<*mut Device>) {
        bridge.give(Device::new(match device {
            None | Some("") => Bridge::open_default()?,
            Some(name) => Bridge::open(name)?,
        }))
    }

    fn rpbridge_close(bridge: Option<Box<Device>>) -> Void {
        drop(bridge);
        Ok(Void)
    }

    fn rpbridge_interrupt(bridge: &Device) {
        bridge.interrupt();
        Ok(())
    }

    fn rpbridge_serial(bridge: &Device) -> *const c_char {
        Ok(bridge.serial.as_ptr())
    }

    fn rpbridge_board(bridge: &Device) -> *const c_char {
        Ok(bridge.board.as_ptr())
    }

    fn rpbridge_firmware(bridge: &Device) -> *const c_char {
        Ok(bridge.firmware.as_ptr())
    }

    fn rpbridge_link(bridge: &Device) -> *const c_char {
        Ok(bridge.link.as_ptr())
    }

    fn rpbridge_capabilities_json(bridge: &Device) -> *const c_char {
        Ok(bridge.capabilities.as_ptr())
    }

    fn rpbridge_get_counter(bridge: &Device, name: &str, value: Out<u64>) {
        let counter = bridge.counters().iter().find(|counter| counter.0 == name);
        value.set(counter.ok_or_else(|| Error::invalid(format!("no counter {name:?}")))?.1)
    }

    fn rpbridge_command(
        bridge: &Device, request[len]: &[u8], result[capacity]: Buffer<u8>, count: Out<usize>,
    ) {
        let client = bridge.client()?;
        let answer = client.run(client.port().send_raw(request.to_vec()))?;
        result.fill_counted(answer.bytes(), count)
    }
}
