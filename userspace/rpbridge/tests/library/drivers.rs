//! Unmodified driver crates, over embedded-hal.

use std::time::Instant;

use eeprom24x::{Eeprom24x, SlaveAddr};
use lm75::{Address, Lm75};
use rpbridge::ErrorKind;

use crate::rig::{PATIENCE, Rig, everywhere, pattern};

#[test]
fn the_lm75_crate_reads_the_temperature_and_sets_a_limit() {
    everywhere(|rig| {
        let mut sensor = Lm75::new(rig.i2c(rig.i2c).unwrap(), Address::default());
        assert_eq!(sensor.read_temperature().unwrap(), 25.0);
        rig.trace();
        sensor.set_os_temperature(-25.5).unwrap();
        rig.saw("start 0x48 w ack, write 03e680, stop");
    });
}

/// Tries again while the chip is busy with its write cycle.
fn when_ready(mut act: impl FnMut() -> Result<(), eeprom24x::Error<rpbridge::Error>>) {
    let started = Instant::now();
    while let Err(error) = act() {
        assert!(matches!(&error, eeprom24x::Error::I2C(e) if e.kind() == ErrorKind::Nack));
        assert!(started.elapsed() < PATIENCE);
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
}

fn write_and_read_back(rig: &Rig, len: usize) {
    let mut eeprom = Eeprom24x::new_24x32(rig.i2c(rig.i2c).unwrap(), SlaveAddr::default());
    let (data, mut read) = (pattern(len), vec![0; len]);
    for (address, page) in (0..).step_by(32).zip(data.chunks(32)) {
        when_ready(|| eeprom.write_page(address, page));
    }
    for (address, piece) in (0..).step_by(1024).zip(read.chunks_mut(1024)) {
        when_ready(|| eeprom.read_data(address, piece));
    }
    assert!(read == data);
}

#[test]
fn the_eeprom24x_crate_writes_pages_and_reads_them_back() {
    everywhere(|rig| write_and_read_back(rig, 96));
    write_and_read_back(&Rig::rev_b(), 4096);
}
