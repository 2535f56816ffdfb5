//! The CBOR reader agrees with `ciborium`, and no capability map yields more than the stated limits.

#![no_main]

use std::collections::BTreeSet;

use ciborium::Value;
use rpbridge_protocol::caps::{MAX_CHIP_SELECTS, MAX_INSTANCES};
use rpbridge_protocol::cbor::{Item, MAX_DEPTH};
use rpbridge_protocol::hello::{DeviceHello, HostHello};
use rpbridge_protocol::{CapabilityMap, Channel, Encode};

fn compare(ours: Item<'_>, theirs: &Value) {
    // `ciborium` makes numbers of tagged bytes, and joins strings that come in chunks.
    let initial = ours.raw()[0];
    let plain = initial >> 5 != 6 && initial & 0x1f != 31;
    match theirs {
        Value::Tag(_, inner) => compare(ours, inner),
        Value::Integer(n) if plain => assert_eq!(ours.uint(), u64::try_from(*n).ok()),
        Value::Text(text) if plain => assert_eq!(ours.text(), Some(&text[..])),
        Value::Bytes(bytes) if plain => assert_eq!(ours.bytes(), Some(&bytes[..])),
        Value::Bool(value) if plain => assert_eq!(ours.bool(), Some(*value)),
        Value::Array(items) => {
            assert_eq!(ours.items().count(), items.len());
            ours.items().zip(items).for_each(|(a, b)| compare(a, b));
        }
        Value::Map(entries) => {
            assert_eq!(ours.entries().count(), entries.len());
            for (a, b) in ours.entries().zip(entries) {
                compare(a.0, &b.0);
                compare(a.1, &b.1);
            }
        }
        _ => {}
    }
}

fn depth(value: &Value) -> usize {
    let deepest = |values: &mut dyn Iterator<Item = &Value>| values.map(depth).max().unwrap_or(0);
    match value {
        Value::Tag(_, inner) => depth(inner),
        Value::Array(items) => 1 + deepest(&mut items.iter()),
        Value::Map(entries) => 1 + deepest(&mut entries.iter().flat_map(|(k, v)| [k, v])),
        _ => 0,
    }
}

/// A repeated number would make two nodes, or two kernel devices, of one name.
fn assert_distinct(numbers: impl Iterator<Item = u8>, limit: usize) {
    let numbers: Vec<_> = numbers.collect();
    assert!(numbers.len() <= limit);
    assert_eq!(BTreeSet::from_iter(&numbers).len(), numbers.len());
}

fn check_limits(map: CapabilityMap<'_>) {
    assert!((64..=4096).contains(&map.max_request_len()));
    assert_distinct(map.i2c().map(|unit| unit.idx), MAX_INSTANCES);
    assert_distinct(map.spi().map(|unit| unit.idx), MAX_INSTANCES);
    assert_distinct(map.led().map(|unit| unit.idx), MAX_INSTANCES);
    assert_distinct(map.dmx().map(|unit| unit.idx), MAX_INSTANCES);
    assert_distinct(map.i2s().map(|unit| unit.idx), MAX_INSTANCES);
    assert_distinct(map.onewire().map(|unit| unit.idx), MAX_INSTANCES);
    assert!(map.uart().count() <= MAX_INSTANCES);
    assert!(map.i2c().all(|bus| bus.max_freq > 0));
    assert!(map.i2s().all(|unit| unit.min_rate > 0));
    assert!(map.pwm().is_none_or(|pwm| pwm.max_freq > 0));
    assert!(map.gpio().is_none_or(|gpio| gpio.pins.len() <= 256));
    assert!(map.claimed_pins().len() <= 6 * MAX_INSTANCES);
    for bus in map.spi() {
        assert!(bus.max_freq > 0 && bus.cs_pins().count() <= MAX_CHIP_SELECTS);
    }
    if let Some(adc) = map.adc() {
        assert_distinct(adc.channels().map(|channel| channel.ch), 16);
        let full_scale = u16::MAX >> (16 - adc.resolution_bits);
        assert_eq!(adc.millivolts(full_scale), adc.vref_mv);
    }
    assert!(map.features().take(4).all(|name| map.has_feature(name)));
    map.initial_credit(Channel::FIRST_STREAM);
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut rest = data;
    let theirs = ciborium::from_reader::<Value, _>(&mut rest).ok();
    if let Some(theirs) = theirs.filter(|_| rest.is_empty()) {
        let mut tidy = Vec::new();
        ciborium::into_writer(&theirs, &mut tidy).unwrap();
        assert_eq!(Item::parse(&tidy).is_some(), depth(&theirs) <= MAX_DEPTH);
        Item::parse(data).inspect(|&ours| compare(ours, &theirs));
    }
    CapabilityMap::parse(data).inspect(|&map| check_limits(map));
    if let Some(hello) = DeviceHello::decode(data) {
        let again = hello.identity.to_bytes();
        assert_eq!(
            DeviceHello::decode(&again).unwrap().identity,
            hello.identity
        );
    }
    if let Some(hello) = HostHello::decode(data) {
        assert_eq!(HostHello::decode(&hello.to_bytes()), Some(hello));
    }
});
