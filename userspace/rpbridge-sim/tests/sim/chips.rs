//! The bench's chips, against their data sheets.

use rpbridge_sim::{Options, Wire};

use crate::host::{Host, SECOND, hex};

const ROMS: [&str; 2] = ["28 3d2c1b0a0000 a6", "28 715e1b0a0000 40"];

#[test]
fn the_lm75_has_its_four_registers() {
    Host::firmware().script(
        "0101 00 48 00 0000 0200        -> 00 0200 1900
         0101 00 48 00 0100 0200 02     -> 00 0200 4b00
         0101 00 48 00 0100 0200 05     -> 00 0200 4b00  # the last value read
         0101 00 48 00 0300 0200 031eff -> 00 0200 1e80
         0101 00 48 00 0200 0100 0106   -> 00 0100 06
         0101 00 48 00 0300 0200 001234 -> 00 0200 1900",
    );
}

#[test]
fn the_eeprom_wraps_in_its_page_and_nacks_while_it_writes() {
    let mut host = Host::firmware();
    host.script("0101 00 50 00 0600 0000 001e 01020304 -> 00 0000");
    host.listen(4999);
    host.script("0100 00 50 -> 0f");
    host.listen(1);
    host.script(
        "0101 00 50 00 0200 0400 001e    -> 00 0400 0102ffff
         0101 00 50 00 0200 0300 ffff    -> 00 0300 ff0304  # reads wrap at the chip's end
         0101 00 50 00 0300 0100 0040 aa -> 00 0100 ff      # no STOP, so no write
         0101 00 50 00 0200 0100 0040    -> 00 0100 ff",
    );
    host.sim.unplug();
    host.listen(SECOND);
    host.handshake();
    host.script("0101 00 50 00 0000 0200 -> 00 0200 0304");
}

/// Sends an instruction to the flash, and returns the `answer` bytes that follow it.
fn flash(host: &mut Host, instruction: &str, answer: usize) -> Vec<u8> {
    let sent = hex(instruction).len();
    let [tx, rx] = [sent, sent + answer].map(|length| (length as u16).swap_bytes());
    host.ask(&format!("0200 00 11 00 00 {tx:04x} {rx:04x} {instruction}"))[3 + sent..].into()
}

fn flash_writes(host: &mut Host, instruction: &str) {
    flash(host, "06", 0);
    flash(host, instruction, 0);
}

#[test]
fn the_flash_identifies_itself_unless_asleep_or_in_the_wrong_mode() {
    let host = &mut Host::firmware();
    assert_eq!(flash(host, "9f", 3), hex("ef4014"));
    assert_eq!(flash(host, "90 000000", 2), hex("ef13"));
    assert_eq!(flash(host, "5a 000000 00", 4), b"SFDP");
    assert_eq!(flash(host, "5a 000084 00", 4), hex("ffff7f00"));
    flash(host, "b9", 0);
    assert_eq!(flash(host, "9f", 3), hex("ffffff"));
    assert_eq!(flash(host, "ab 000000", 1), hex("13"));
    host.script("0201 00 01 -> 00");
    assert_eq!(flash(host, "9f", 3), hex("ffffff"));
    host.script("0201 00 03 -> 00");
    assert_eq!(flash(host, "9f", 3), hex("ef4014"));
}

#[test]
fn the_flash_programs_only_zeros_within_a_page_and_only_when_enabled() {
    let host = &mut Host::firmware();
    flash(host, "02 001000 00", 0);
    flash_writes(host, "02 0010ff 11 f2");
    flash_writes(host, "02 001000 2f");
    flash_writes(host, "02 002000 33");
    assert_eq!(flash(host, "05", 1), [0]);
    assert_eq!(flash(host, "03 0010ff", 2), hex("11ff"));
    assert_eq!(flash(host, "0b 001000 00", 1), hex("22"));
    flash_writes(host, "20 001abc 00");
    assert_eq!(
        flash(host, "03 001000", 1),
        hex("22"),
        "an erase with a byte too many"
    );
    flash_writes(host, "20 001abc");
    assert_eq!(
        [flash(host, "03 001000", 1), flash(host, "03 002000", 1)],
        [[0xff], [0x33]]
    );
}

#[test]
fn the_flash_honours_its_block_protection() {
    let host = &mut Host::firmware();
    flash_writes(host, "01 04");
    flash_writes(host, "02 0effff 00");
    flash_writes(host, "02 0f0000 00");
    flash_writes(host, "c7");
    assert_eq!(flash(host, "03 0effff", 2), hex("00ff"));
}

#[test]
fn the_flash_is_busy_for_a_while_on_the_timed_wire() {
    let host = &mut Host::new(Options {
        wire: Wire::FullSpeed,
        ..Options::default()
    });
    flash_writes(host, "20 000000");
    assert_eq!(
        (flash(host, "05", 1), flash(host, "9f", 1)),
        (vec![3], vec![0xff])
    );
    host.listen(45_000);
    assert_eq!(flash(host, "05", 1), [0]);
}

#[test]
fn thermometers_read_85_degrees_until_a_conversion_ends() {
    let mut host = Host::firmware();
    let read = |rom: &str, scratchpad: &str| {
        format!("0901 00 -> 00 01\n0902 00 55 {rom} be -> 00\n0903 00 0900 -> 00 {scratchpad}")
    };
    host.script(&read(ROMS[0], "5005 4b46 7f ff 0c 10 1c"));
    host.script("0901 00 -> 00 01\n0902 00 cc44 -> 00");
    host.listen(749_999);
    host.script("0903 00 0100 -> 00 00");
    host.listen(1);
    host.script("0903 00 0100 -> 00 ff\n0903 00 0101 -> 02\n0901 01 -> 04");
    host.script(&read(ROMS[0], "5801 4b46 7f ff 08 10 f9"));
    host.script(&read(ROMS[1], "5eff 4b46 7f ff 02 10 b6"));
    host.script(&read("28 00*7", "ff*9"));
}

#[test]
fn a_search_finds_each_thermometer_and_sees_where_they_part() {
    let mut host = Host::firmware();
    for rom in ROMS.map(hex) {
        host.script("0901 00 -> 00 01\n0902 00 f0 -> 00");
        for index in 0..64 {
            let bit = rom[index / 8] >> (index % 8) & 1;
            let reads = if index == 10 { 0b00 } else { 0b10 >> bit };
            assert_eq!(
                host.ask(&format!("0904 00 0{bit}")),
                [0, bit << 2 | reads],
                "bit {index}"
            );
        }
    }
}

#[test]
fn a_triplet_in_the_wrong_direction_loses_every_chip() {
    Host::firmware().script(
        "0901 00    -> 00 01
         0902 00 f0 -> 00
         0904 00 01 -> 00 06
         0904 00 00 -> 00 03",
    );
}
