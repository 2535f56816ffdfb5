//! The allocation-free CBOR reader and writer against ciborium, and the capability map on top.

use ciborium::{Value, cbor};
use proptest::collection::vec;
use proptest::prelude::*;
use rpbridge_protocol::cbor::{Cbor, Item, MAX_DEPTH};
use rpbridge_protocol::{CapabilityMap, Channel, Pin};

fn encode(value: &Value) -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).unwrap();
    bytes
}

fn values() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        (any::<u64>(), 0..64u32).prop_map(|(number, shift)| (number >> shift).into()),
        (i64::MIN..0).prop_map(Value::from),
        any::<bool>().prop_map(Value::Bool),
        (-1e9..1e9).prop_map(Value::Float),
        vec(any::<u8>(), 0..300).prop_map(Value::Bytes),
        "\\PC{0,30}".prop_map(Value::Text),
    ];
    leaf.prop_recursive(4, 40, 6, |inner| {
        prop_oneof![
            vec(inner.clone(), 0..6).prop_map(Value::Array),
            vec((inner.clone(), inner), 0..6).prop_map(Value::Map),
        ]
    })
}

fn assert_reads_as(item: Item<'_>, value: &Value) {
    assert_eq!(
        item.uint::<u64>(),
        value.as_integer().and_then(|n| n.try_into().ok())
    );
    assert_eq!(
        (item.bool(), item.text()),
        (value.as_bool(), value.as_text())
    );
    assert_eq!(item.bytes(), value.as_bytes().map(Vec::as_slice));
    let pairs = value
        .as_map()
        .into_iter()
        .flatten()
        .flat_map(|(k, v)| [k, v]);
    let expected: Vec<_> = value
        .as_array()
        .into_iter()
        .flatten()
        .chain(pairs)
        .collect();
    let found: Vec<_> = item
        .items()
        .chain(item.entries().flat_map(|(k, v)| [k, v]))
        .collect();
    assert_eq!(found.len(), expected.len());
    found
        .into_iter()
        .zip(expected)
        .for_each(|(item, value)| assert_reads_as(item, value));
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn the_reader_sees_what_ciborium_wrote_and_refuses_it_cut_short(value in values()) {
        let bytes = encode(&value);
        assert_reads_as(Item::parse(&bytes).unwrap(), &value);
        prop_assert_eq!(Item::parse(&bytes[..bytes.len() - 1]), None);
    }

    #[test]
    fn the_writer_gives_ciboriums_bytes(number: u64, shift in 0..64u32, text in "\\PC{0,300}") {
        let (mut bytes, number) = (Vec::new(), number >> shift);
        Cbor(&mut bytes).map(1).text(&text).array(2).uint(number).bytes(text.as_bytes());
        let array = Value::Array(vec![number.into(), text.as_bytes().into()]);
        prop_assert_eq!(bytes, encode(&Value::Map(vec![(text.into(), array)])));
    }
}

#[test]
fn indefinite_lengths_and_tags_are_read() {
    let bytes = b"\xbf\x61s\x7f\x61a\x61b\xff\x61k\x9f\x01\xc1\x02\xff\xff";
    let numbers = Item::parse(bytes)
        .unwrap()
        .at("k")
        .items()
        .map(Item::uint::<u8>);
    assert_eq!(numbers.collect::<Vec<_>>(), [Some(1), Some(2)]);
    assert_eq!(Item::parse(b"\xbf\x01\xff"), None);
}

#[test]
fn depth_is_limited_and_huge_counts_cost_nothing() {
    let nested = |depth| [vec![0x81; depth], vec![0]].concat();
    assert!(Item::parse(&nested(MAX_DEPTH)).is_some());
    assert!(Item::parse(&nested(MAX_DEPTH + 1)).is_none());
    assert!(Item::parse(b"\xbb\xff\xff\xff\xff\xff\xff\xff\xff").is_none());
    assert!(Item::parse(b"\x9a\xff\xff\xff\xff\x00").is_none());
}

#[test]
fn the_map_of_the_vendors_documents_is_understood() {
    let bytes = encode(
        &cbor!({
            "mtu" => 512,
            "max_rx_inflight" => { "17" => 1024 },
            "buses" => {
                "gpio" => { "count" => 8, "pwm_capable" => [1], "adc_channels" => 4 },
                "spi" => [{ "idx" => 0, "modes" => [0, 3], "int_pin" => 9, "cs_pins" => [17, 5] }],
            },
        })
        .unwrap(),
    );
    let map = CapabilityMap::parse(&bytes).unwrap();
    assert!(map.gpio().unwrap().pins.is_empty());
    assert_eq!(
        map.spi().next().unwrap().cs_pins().collect::<Vec<_>>(),
        [Pin(17), Pin(5)]
    );
    assert_eq!(
        [16, 17].map(|n| map.initial_credit(Channel(n))),
        [8192, 1024]
    );
}

#[test]
fn an_absurd_map_is_cut_to_the_stated_limits() {
    let buses = [0, 0, 300]
        .into_iter()
        .chain(1..100)
        .map(|idx| cbor!({ "idx" => idx }).unwrap());
    let bytes = encode(
        &cbor!({
            "max_msg_len" => 1,
            "buses" => { "i2c" => buses.collect::<Vec<_>>(), "spi" => "none" },
        })
        .unwrap(),
    );
    let map = CapabilityMap::parse(&bytes).unwrap();
    assert_eq!(
        map.i2c().map(|bus| bus.idx).collect::<Vec<_>>(),
        [0, 1, 2, 3, 4, 5]
    );
    assert_eq!((map.spi().count(), map.max_request_len()), (0, 64));
}
