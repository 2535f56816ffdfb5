//! The judge on literal traces: each kind of breach, and the lawful traces that come closest to it.

use rpbridge_judge::{Answer, Breach, Bus, Piece, Record, Tally, Transaction, judge};
use rpbridge_sim::BusEvent::{self, OneWireReset};

const LOW: BusEvent = select(13, true);
const HIGH: BusEvent = select(13, false);
const STOP: BusEvent = BusEvent::I2cStop { bus: 0 };

const fn select(pin: u8, asserted: bool) -> BusEvent {
    BusEvent::ChipSelect { pin, asserted }
}

/// The chip answers in capitals.
fn clock(mosi: &str) -> BusEvent {
    BusEvent::SpiTransfer {
        bus: 1,
        mode: 0,
        hz: 1_000_000,
        mosi: mosi.into(),
        miso: mosi.to_uppercase().into(),
    }
}

fn start(repeated: bool, address: u8, read: bool) -> BusEvent {
    BusEvent::I2cStart {
        bus: 0,
        repeated,
        address,
        read,
        ack: address == 0x48,
    }
}

fn i2c_write(repeated: bool, text: &str) -> Vec<BusEvent> {
    let (bus, bytes) = (0, text.into());
    vec![
        start(repeated, 0x48, false),
        BusEvent::I2cWrite { bus, bytes },
    ]
}

fn onewire_write(text: &str) -> BusEvent {
    BusEvent::OneWireWrite { bytes: text.into() }
}

/// A transaction that writes `pieces`. An answer in capitals that starts with E is an error.
fn record(bus: Bus, pieces: &[&str], answers: &[&str]) -> Record {
    let piece = |&text: &&str| Piece {
        address: 0x48,
        tx: text.into(),
        rx_len: 0,
    };
    let answer = |&text: &&str| -> Answer {
        match text.starts_with('E') {
            true => Err(text.into()),
            false => Ok(text.into()),
        }
    };
    Record {
        transaction: Transaction {
            bus,
            cs_pin: (bus == Bus::Spi(1)).then_some(13),
            mode: 0,
            pieces: pieces.iter().map(piece).collect(),
        },
        lock: None,
        answers: answers.iter().map(answer).collect(),
    }
}

fn spi(pieces: &[&str], answers: &[&str]) -> Record {
    record(Bus::Spi(1), pieces, answers)
}

#[track_caller]
fn expect(trace: &[BusEvent], records: &[Record], breaches: &[Breach]) {
    let verdict = judge(trace, records);
    assert!(verdict.breaches.keys().eq(breaches), "{verdict}");
}

#[test]
fn lawful_endings_are_counted() {
    let trace = [
        vec![LOW, clock("first:"), clock("a"), HIGH],
        vec![LOW, clock("joined:ab"), HIGH],
        vec![LOW, clock("broken"), HIGH],
        vec![LOW, clock("silent"), HIGH],
        vec![LOW, clock("killed"), HIGH],
        vec![LOW, HIGH],
    ];
    let records = [
        spi(&["first:", "a"], &["", ""]),
        spi(&["joined:", "a", "b"], &[""]),
        spi(&["broken", "a", "b"], &["", "ECANCELED", "ECANCELED"]),
        spi(&["silent"], &["ETIMEDOUT"]),
        spi(&["killed", "a"], &[]),
        spi(&["absent", "a"], &["ECRC", "ECANCELED"]),
    ];
    let verdict = judge(&trace.concat(), &records);
    assert!(verdict.breaches.is_empty(), "{verdict}");
    let tally = Tally {
        succeeded: 2,
        in_pieces: 2,
        absent: 1,
        cut_short: 1,
        unconfirmed: 1,
        killed: 1,
    };
    assert_eq!(verdict.total(), tally);
}

#[test]
fn a_later_piece_that_runs_alone_is_stray() {
    let records = [spi(&["header", "data"], &["ECRC", "ECANCELED"])];
    expect(&[LOW, clock("data"), HIGH], &records, &[Breach::Stray]);
}

#[test]
fn bytes_without_a_selected_chip_are_stray() {
    let records = [spi(&["header"], &["ETIMEDOUT"])];
    expect(&[clock("header")], &records, &[Breach::Stray]);
    let records = [record(Bus::OneWire, &["header"], &["ETIMEDOUT"])];
    expect(&[onewire_write("header")], &records, &[Breach::Stray]);
}

#[test]
fn a_success_must_be_whole() {
    let records = [spi(&["header", "data"], &[""])];
    let split = [LOW, clock("header"), HIGH, LOW, clock("data"), HIGH];
    expect(&split, &records, &[Breach::Stray, Breach::NotWhole]);
    expect(&split[..3], &records, &[Breach::NotWhole]);
    expect(&[], &records, &[Breach::NotWhole]);
    expect(&[LOW, clock("headerdata")], &records, &[Breach::NotWhole]);
}

#[test]
fn a_transaction_may_run_only_once() {
    let trace = [LOW, clock("header"), HIGH, LOW, clock("header"), HIGH];
    expect(&trace, &[spi(&["header"], &[""])], &[Breach::Repeated]);
}

#[test]
fn what_did_not_run_must_be_absent() {
    for code in ["ECRC", "EBUSY"] {
        let records = [spi(&["header", "data"], &["", code])];
        let trace = [LOW, clock("header"), HIGH];
        expect(&trace, &records, &[Breach::RanAnyway]);
    }
}

#[test]
fn no_piece_may_succeed_after_a_failure() {
    let records = [spi(&["header", "data"], &["ETIMEDOUT", ""])];
    let trace = [LOW, clock("header"), clock("data"), HIGH];
    expect(&trace, &records, &[Breach::WentOn]);
}

#[test]
fn only_a_long_spi_piece_may_be_missing_from_a_failure() {
    let trace = [LOW, clock("header"), clock("end"), HIGH];
    let with_middle = |len, answer| [spi(&["header", &"x".repeat(len), "end"], &[answer])];
    expect(&trace, &with_middle(257, "ECANCELED"), &[]);
    expect(&trace, &with_middle(256, "ECANCELED"), &[Breach::Altered]);
    expect(&trace, &with_middle(257, ""), &[Breach::NotWhole]);
    let trace = [OneWireReset, onewire_write("header"), onewire_write("end")];
    let pieces = ["header", &"x".repeat(257), "end"];
    let records = [record(Bus::OneWire, &pieces, &["ECANCELED"])];
    expect(&trace, &records, &[Breach::Altered]);
}

#[test]
fn a_transaction_must_not_continue_a_dead_one() {
    let records = [spi(&["killed", "a"], &[]), spi(&["second"], &[""])];
    let trace = [LOW, clock("killed"), clock("second"), HIGH];
    expect(&trace, &records, &[Breach::Altered, Breach::NotWhole]);
}

#[test]
fn the_chip_and_the_mode_must_be_the_clients() {
    let trace = [LOW, clock("header"), HIGH];
    let mut records = [spi(&["header"], &["EIO"]), spi(&["unsent"], &[])];
    records[0].transaction.mode = 3;
    expect(&trace, &records, &[Breach::Altered]);
    (records[0].transaction.mode, records[0].transaction.cs_pin) = (0, Some(14));
    expect(&trace, &records, &[Breach::Altered]);
}

#[test]
fn one_chip_select_is_low_on_a_bus() {
    let mut records = [spi(&["header"], &[""]), spi(&["unsent"], &[])];
    records[1].transaction.cs_pin = Some(14);
    let trace = [LOW, clock("header"), select(14, true), HIGH];
    expect(&trace, &records, &[Breach::TwoSelected]);
    records[1].transaction.bus = Bus::Spi(0);
    expect(&trace, &records, &[]);
}

#[test]
fn the_data_must_be_what_the_chip_sent() {
    let trace = [LOW, clock("header"), clock("data"), HIGH];
    for (answer, breaches) in [("DAT", &[][..]), ("HEA", &[Breach::WrongData])] {
        let mut read = spi(&["header", "data"], &["", answer]);
        read.transaction.pieces[1].rx_len = 3;
        expect(&trace, &[read], breaches);
    }
}

#[test]
fn i2c_needs_its_repeated_start_and_its_stop() {
    let mut records = [record(Bus::I2c(0), &["header"], &["25"])];
    records[0].transaction.pieces[0].rx_len = 2;
    let (bus, bytes) = (0, b"25".to_vec());
    let (write, read) = (i2c_write(false, "header"), BusEvent::I2cRead { bus, bytes });
    let whole = [
        write.clone(),
        vec![start(true, 0x48, true), read.clone(), STOP],
    ]
    .concat();
    expect(&whole, &records, &[]);
    expect(&whole[..4], &records, &[Breach::NotWhole]);
    let split = [write, vec![STOP, start(false, 0x48, true), read, STOP]].concat();
    expect(&split, &records, &[Breach::Stray, Breach::NotWhole]);
}

#[test]
fn an_i2c_failure_must_be_stopped_before_the_next_start() {
    let records = [
        record(Bus::I2c(0), &["broken", "a"], &["", "ECANCELED"]),
        record(Bus::I2c(0), &["second"], &[""]),
    ];
    let with = |between, repeated| {
        let (first, second) = (i2c_write(false, "broken"), i2c_write(repeated, "second"));
        [first, between, second, vec![STOP]].concat()
    };
    expect(
        &with(vec![start(true, 0x7f, true), STOP], false),
        &records,
        &[],
    );
    let breaches = [Breach::Altered, Breach::NotWhole];
    expect(&with(vec![], true), &records, &breaches);
}

#[test]
fn a_reset_cuts_a_onewire_transaction() {
    let records = [record(Bus::OneWire, &["header", "data"], &[""])];
    let mut trace = vec![OneWireReset, onewire_write("header"), onewire_write("data")];
    expect(&trace, &records, &[]);
    trace.insert(2, OneWireReset);
    expect(&trace, &records, &[Breach::Stray, Breach::NotWhole]);
}

#[test]
fn a_lock_keeps_others_off_its_own_buses() {
    let mut records = vec![spi(&["first:"], &[""]), spi(&["second"], &[""])];
    records.iter_mut().for_each(|record| record.lock = Some(1));
    records.push(record(Bus::OneWire, &["others"], &[""]));
    let [first, second] = ["first:", "second"].map(|text| vec![LOW, clock(text), HIGH]);
    let other = vec![OneWireReset, onewire_write("others")];
    let inside = [&first[..], &other, &second].concat();
    expect(&inside, &records, &[]);
    records.push(record(Bus::OneWire, &["unsent"], &["ECRC"]));
    records[3].lock = Some(1);
    expect(&inside, &records, &[Breach::InsideLock]);
    expect(&[first, second, other].concat(), &records, &[]);
}

#[test]
fn an_error_must_have_a_cause() {
    for code in ["EINVAL", "ENODEV"] {
        let records = [spi(&["header"], &[code])];
        expect(&[], &records, &[Breach::UnexplainedError]);
    }
    expect(&[], &[record(Bus::I2c(0), &["header"], &["ENODEV"])], &[]);
}
