//! 1-Wire.

use rpbridge::ops::onewire::{Rom, Search, crc8};

use crate::rig::{Rig, everywhere, pattern};

#[test]
fn a_search_finds_both_chips_despite_the_firmwares_triplet() {
    everywhere(|rig| {
        let mut bus = rig.onewire(0).unwrap();
        let found = bus.search(Search::All).unwrap();
        let names = Vec::from_iter(found.iter().map(Rom::to_string));
        assert_eq!(names, ["28-00000a1b2c3d", "28-00000a1b5e71"]);
        assert_eq!(bus.search(Search::Alarming), Ok(Vec::new()));
    });
}

#[test]
fn a_transfer_selects_one_chip_or_all() {
    everywhere(|rig| {
        let mut bus = rig.onewire(0).unwrap();
        let rom: Rom = "28-00000a1b5e71".parse().unwrap();
        bus.transfer(None, &[0x4e, 0x11, 0x22, 0x1f], 0).unwrap();
        let scratchpad = bus.transfer(Some(rom), &[0xbe], 9).unwrap();
        // 85 °C, as before any conversion, and what was written.
        assert_eq!(scratchpad[..5], [0x50, 0x05, 0x11, 0x22, 0x1f]);
        assert_eq!(crc8(&scratchpad), 0);
        let selected = format!("onewire write 5528715e1b0a0000{:02x}be", rom.0[7]);
        let expected = [
            "onewire reset",
            "onewire write cc4e11221f",
            "onewire reset",
            &selected,
        ];
        assert_eq!(rig.trace()[..4], expected);
    });
}

#[test]
fn writes_and_reads_have_any_length() {
    let (rig, data) = (Rig::rev_b(), pattern(5000));
    let mut bus = rig.onewire(0).unwrap();
    assert_eq!(bus.info().map(|info| (info.pin.0, info.speed)), Ok((32, 0)));
    assert_eq!(bus.write_read(&data, 300).unwrap(), [0xff; 300]);
    let written = rig
        .sim
        .take_trace()
        .into_iter()
        .flat_map(|event| match event {
            rpbridge_sim::BusEvent::OneWireWrite { bytes } => bytes,
            _ => Vec::new(),
        });
    assert!(written.eq(data));
    assert_eq!(rig.sim.violations(), []);
    rig.refuses("no 1-Wire bus 1", || rig.onewire(1));
}

/// The code is the worked example of Maxim's application note 27.
#[test]
fn a_rom_code_parses_as_linux_names_it_and_in_wire_order() {
    let rom = Rom([0x02, 0x1c, 0xb8, 0x01, 0x00, 0x00, 0x00, 0xa2]);
    for text in [
        "02-00000001b81c",
        "021CB801000000A2",
        "0x02, 0x1c, 0xb8, 01:00:00:00:a2 ",
    ] {
        assert_eq!(text.parse(), Ok(rom), "{text}");
    }
    for text in [
        "",
        "021cb801000000a3",
        "0000000000000000",
        "02-1b81c",
        "+21cb801000000a2",
    ] {
        assert!(text.parse::<Rom>().is_err(), "{text}");
    }
}
