//! The W25Q80 serial flash: 1 MiB, with its single-wire instructions.

use std::ops::Range;

use crate::Micros;

const SIZE: usize = 1 << 20;
const PAGE: usize = 256;
const JEDEC_ID: [u8; 3] = [0xef, 0x40, 0x14];
const DEVICE_ID: u8 = 0x13;
const UNIQUE_ID: [u8; 8] = [0xd2, 0x64, 0x18, 0x3c, 0x47, 0x5a, 0x21, 0x2e];
/// What MISO reads while the chip does not drive it.
const UNDRIVEN: u8 = 0xff;

const WRITE_STATUS: u8 = 0x01;
const PAGE_PROGRAM: u8 = 0x02;
const READ: u8 = 0x03;
const WRITE_DISABLE: u8 = 0x04;
const READ_STATUS_1: u8 = 0x05;
const WRITE_ENABLE: u8 = 0x06;
const FAST_READ: u8 = 0x0b;
const ERASE_4K: u8 = 0x20;
const READ_STATUS_2: u8 = 0x35;
const READ_UNIQUE_ID: u8 = 0x4b;
const VOLATILE_WRITE_ENABLE: u8 = 0x50;
const ERASE_32K: u8 = 0x52;
const READ_SFDP: u8 = 0x5a;
const ERASE_CHIP: u8 = 0x60;
const ENABLE_RESET: u8 = 0x66;
const READ_MANUFACTURER: u8 = 0x90;
const RESET: u8 = 0x99;
const READ_JEDEC_ID: u8 = 0x9f;
const WAKE: u8 = 0xab;
const POWER_DOWN: u8 = 0xb9;
const ERASE_CHIP_ALT: u8 = 0xc7;
const ERASE_64K: u8 = 0xd8;

/// A JESD216 header, and at 0x80 the basic parameter table that it points to.
const SFDP_HEADER: [u8; 16] = *b"SFDP\x00\x01\x00\xff\x00\x00\x01\x09\x80\x00\x00\xff";
const SFDP_TABLE: [u32; 9] = [
    0xfff1_20e5,
    SIZE as u32 * 8 - 1,
    0x6b08_eb44,
    0xbb42_3b08,
    0xffff_ffee,
    0x0000_ffff,
    0x0000_ffff,
    0x520f_200c,
    0x0000_d810,
];

pub(crate) struct Flash {
    memory: Vec<u8>,
    /// Whether programming and erasing take their typical times, or none.
    timed: bool,
    status: [u8; 2],
    stored_status: [u8; 2],
    write_enabled: bool,
    asleep: bool,
    busy_until: Micros,
    previous: Option<u8>,
    /// The current instruction, unless the chip is ignoring it.
    instruction: Option<u8>,
    /// Bytes since chip select fell.
    position: usize,
    argument: [u8; 3],
    page: [u8; PAGE],
}

impl Flash {
    pub fn new(timed: bool) -> Self {
        Self {
            memory: vec![0xff; SIZE],
            timed,
            status: [0; 2],
            stored_status: [0; 2],
            write_enabled: false,
            asleep: false,
            busy_until: 0,
            previous: None,
            instruction: None,
            position: 0,
            argument: [0; 3],
            page: [0xff; PAGE],
        }
    }

    pub fn power_cycle(&mut self) {
        self.status = self.stored_status;
        (self.write_enabled, self.asleep) = (false, false);
        (self.previous, self.instruction) = (None, None);
        (self.position, self.busy_until) = (0, 0);
    }

    /// Shifts one byte each way while chip select is low.
    pub fn exchange(&mut self, now: Micros, mosi: u8) -> u8 {
        let position = self.position;
        self.position += 1;
        if position == 0 {
            let accepted = match mosi {
                _ if self.asleep => mosi == WAKE,
                READ_STATUS_1 | READ_STATUS_2 | ENABLE_RESET | RESET => true,
                _ => now >= self.busy_until,
            };
            self.instruction = if accepted { Some(mosi) } else { None };
            self.page = [0xff; PAGE];
            return UNDRIVEN;
        }
        if let Some(byte) = self.argument.get_mut(position - 1) {
            *byte = mosi;
        }
        let address = self.address();
        match (self.instruction, position) {
            (Some(READ), 4..) => self.memory[(address + position - 4) % SIZE],
            (Some(FAST_READ), 5..) => self.memory[(address + position - 5) % SIZE],
            (Some(PAGE_PROGRAM), 4..) => {
                self.page[(address + position - 4) % PAGE] = mosi;
                UNDRIVEN
            }
            // The write latch reads as set until the operation that used it is over.
            (Some(READ_STATUS_1), _) if now < self.busy_until => self.status[0] | 0b11,
            (Some(READ_STATUS_1), _) => self.status[0] | u8::from(self.write_enabled) << 1,
            (Some(READ_STATUS_2), _) => self.status[1],
            (Some(READ_JEDEC_ID), _) => JEDEC_ID.get(position - 1).copied().unwrap_or(0),
            (Some(READ_MANUFACTURER), 4..) => [JEDEC_ID[0], DEVICE_ID][(address + position) % 2],
            (Some(WAKE), 4..) => DEVICE_ID,
            (Some(READ_UNIQUE_ID), 5..13) => UNIQUE_ID[position - 5],
            (Some(READ_SFDP), 5..) => sfdp((address + position - 5) % 256),
            _ => UNDRIVEN,
        }
    }

    /// Handles the release of chip select. Instructions that change something take effect now, if
    /// their length was right.
    pub fn deselect(&mut self, now: Micros) {
        let length = std::mem::take(&mut self.position);
        let Some(instruction) = self.instruction.take() else {
            return;
        };
        match (instruction, length, self.previous.replace(instruction)) {
            (WRITE_ENABLE, 1, _) => self.write_enabled = true,
            (WRITE_DISABLE, 1, _) => self.write_enabled = false,
            (POWER_DOWN, 1, _) => self.asleep = true,
            (WAKE, ..) => self.asleep = false,
            (RESET, 1, Some(ENABLE_RESET)) => self.power_cycle(),
            (WRITE_STATUS, 2 | 3, Some(VOLATILE_WRITE_ENABLE)) => self.write_status(length),
            _ if !self.write_enabled => {}
            (WRITE_STATUS, 2 | 3, _) => {
                self.write_status(length);
                self.stored_status = self.status;
                self.start_busy(now, 10_000);
            }
            (PAGE_PROGRAM, 5.., _) => self.program(now),
            (ERASE_4K, 4, _) => self.erase(now, 4 << 10, 45_000),
            (ERASE_32K, 4, _) => self.erase(now, 32 << 10, 120_000),
            (ERASE_64K, 4, _) => self.erase(now, 64 << 10, 150_000),
            (ERASE_CHIP | ERASE_CHIP_ALT, 1, _) => self.erase(now, SIZE, 2_000_000),
            _ => {}
        }
    }

    fn address(&self) -> usize {
        let [high, middle, low] = self.argument;
        u32::from_be_bytes([0, high, middle, low]) as usize % SIZE
    }

    fn write_status(&mut self, length: usize) {
        let second = if length == 3 { self.argument[1] } else { 0 };
        self.status = [self.argument[0] & 0xfc, second & 0x7b];
    }

    fn start_busy(&mut self, now: Micros, typical: Micros) {
        self.write_enabled = false;
        if self.timed {
            self.busy_until = now + typical;
        }
    }

    fn program(&mut self, now: Micros) {
        if let Some(page) = self.writable_block(PAGE) {
            for (cell, byte) in self.memory[page].iter_mut().zip(self.page) {
                *cell &= byte;
            }
            self.start_busy(now, 700);
        }
    }

    fn erase(&mut self, now: Micros, size: usize, typical: Micros) {
        if let Some(block) = self.writable_block(size) {
            self.memory[block].fill(0xff);
            self.start_busy(now, typical);
        }
    }

    /// Returns the aligned block that contains the address, unless part of it is protected.
    fn writable_block(&self, size: usize) -> Option<Range<usize>> {
        let start = self.address() / size * size;
        let protected = self.protected();
        if start < protected.end && protected.start < start + size {
            return None;
        }
        Some(start..start + size)
    }

    /// The range that the BP, TB, SEC and CMP bits protect.
    fn protected(&self) -> Range<usize> {
        let (sectors, bottom) = (self.status[0] & 0x40 != 0, self.status[0] & 0x20 != 0);
        let length = match self.status[0] >> 2 & 7 {
            0 => 0,
            6 | 7 => SIZE,
            level if sectors => (2048 << level).min(32 << 10),
            level => (32 << 10) << level,
        };
        let complement = self.status[1] & 0x40 != 0;
        let length = if complement { SIZE - length } else { length };
        if bottom != complement {
            0..length
        } else {
            SIZE - length..SIZE
        }
    }
}

fn sfdp(offset: usize) -> u8 {
    match offset {
        ..16 => SFDP_HEADER[offset],
        0x80..0xa4 => SFDP_TABLE[(offset - 0x80) / 4].to_le_bytes()[offset % 4],
        _ => 0xff,
    }
}
