//! The bridge itself, and its serial transceivers.

use std::ffi::{CString, c_char};
use std::sync::LazyLock;

use rpbridge::ops::sys::{LedMode, SELFTESTS};
use rpbridge::ops::uart::Phy;
use rpbridge::{Bridge, Error, ErrorKind};

use crate::abi;
use crate::args::Out;
use crate::error::c_string;

static TEST_NAMES: LazyLock<[CString; SELFTESTS.len()]> = LazyLock::new(|| SELFTESTS.map(c_string));

fn no_test(bit: u32) -> Error {
    Error::invalid(format!("no self-test has bit {bit}"))
}

api! {
    fn rpbridge_sys_ping(bridge: Bridge, round_trip_us: Out<u64>, offset_us: Out<i32>) {
        let exchange = bridge.system()?.ping()?;
        round_trip_us.set(exchange.round_trip())?;
        offset_us.set(exchange.offset_us())
    }

    fn rpbridge_sys_echo(bridge: Bridge, data[len]: &[u8]) {
        if bridge.system()?.echo(data)? != data {
            return Err(Error::new(ErrorKind::Link, "the echo differs from what was sent").into());
        }
        Ok(())
    }

    fn rpbridge_sys_get_uptime(bridge: Bridge, us: Out<u64>) {
        us.set(bridge.system()?.uptime_us()?)
    }

    fn rpbridge_sys_get_vbus(bridge: Bridge, mv: Out<u16>) {
        mv.set(bridge.system()?.vbus_mv()?)
    }

    fn rpbridge_sys_set_led(
        bridge: Bridge, red: u8, green: u8, blue: u8, mode: LedMode, percent: u8,
    ) {
        Ok(bridge.system()?.set_led([red, green, blue], mode, percent)?)
    }

    fn rpbridge_sys_selftest(bridge: Bridge, mask: u32, passed: Out<u32>, failed: Out<u32>) {
        let mut names = Vec::new();
        for bit in (0..u32::BITS).filter(|bit| mask >> bit & 1 != 0) {
            names.push(*SELFTESTS.get(bit as usize).ok_or_else(|| no_test(bit))?);
        }
        let (mut passed_mask, mut failed_mask) = (0, 0);
        for test in bridge.system()?.selftest(&names)? {
            if test.passed {
                passed_mask |= 1 << test.bit;
            } else {
                failed_mask |= 1 << test.bit;
            }
        }
        passed.set(passed_mask)?;
        failed.set(failed_mask)
    }

    fn rpbridge_sys_selftest_name(bit: u8) -> *const c_char {
        Ok(TEST_NAMES.get(usize::from(bit)).ok_or_else(|| no_test(bit.into()))?.as_ptr())
    }

    fn rpbridge_sys_reset(bridge: Bridge) {
        Ok(bridge.system()?.reset()?)
    }

    fn rpbridge_sys_reboot_to_loader(bridge: Bridge) {
        Ok(bridge.system()?.reboot_to_loader()?)
    }

    fn rpbridge_uart_set_phy(bridge: Bridge, uart: u8, phy: Phy) {
        Ok(bridge.uart(uart)?.set_phy(phy)?)
    }

    fn rpbridge_uart_get_phy(bridge: Bridge, uart: u8, phy: Out<abi::rpbridge_phy>) {
        phy.set(bridge.uart(uart)?.phy()? as abi::rpbridge_phy)
    }

    fn rpbridge_uart_claim(bridge: Bridge, uart: u8) {
        Ok(bridge.uart(uart)?.claim()?)
    }

    fn rpbridge_uart_release(bridge: Bridge, uart: u8) {
        Ok(bridge.uart(uart)?.release()?)
    }
}
