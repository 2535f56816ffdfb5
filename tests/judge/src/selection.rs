//! Cuts a bus trace into selections, and spells a transaction in the same terms.

use std::collections::HashMap;

use rpbridge_sim::BusEvent;

use crate::{Bus, TAG_LEN, Transaction};

/// One byte time on a bus, as the master drives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Clock { mode: u8, mosi: u8 },
    Address { address: u8, read: bool },
    Write(u8),
    Read,
}

/// All that a chip saw between its chip select falling and rising, between START and STOP, or
/// between two 1-Wire resets.
#[derive(Debug)]
pub(crate) struct Selection {
    pub bus: Bus,
    pub cs_pin: Option<u8>,
    /// The place in the trace at which it begins.
    pub start: usize,
    /// The steps of each event in the trace.
    pub bursts: Vec<Vec<Step>>,
    /// The bytes that the chips sent.
    pub received: Vec<u8>,
    /// Whether a falling chip select, a START or a reset began it.
    pub opened: bool,
    /// Whether its chip select rose or its STOP came. 1-Wire needs no end.
    pub closed: bool,
    /// Whether another chip select of the bus was low when this one fell.
    pub overlaps: bool,
}

impl Selection {
    pub fn steps(&self) -> impl Iterator<Item = &Step> {
        self.bursts.iter().flatten()
    }

    /// The first bytes that the master sent.
    pub fn tag(&self) -> Vec<u8> {
        let sent = self.steps().filter_map(|step| match *step {
            Step::Clock { mosi: byte, .. } | Step::Write(byte) => Some(byte),
            Step::Address { .. } | Step::Read => None,
        });
        sent.take(TAG_LEN).collect()
    }
}

/// The selections of a trace, in the order in which they began. `wiring` gives the bus of each chip
/// select.
pub(crate) fn selections(trace: &[BusEvent], wiring: &HashMap<u8, Bus>) -> Vec<Selection> {
    let mut cutter = Cutter::default();
    for (position, event) in trace.iter().enumerate() {
        cutter.position = position;
        cutter.take(event, wiring);
    }
    cutter.all
}

#[derive(Default)]
struct Cutter {
    all: Vec<Selection>,
    /// The places in `all` of the selections that are under way on each bus.
    open: HashMap<Bus, Vec<usize>>,
    position: usize,
}

impl Cutter {
    fn take(&mut self, event: &BusEvent, wiring: &HashMap<u8, Bus>) {
        let writes = |bytes: &[u8]| bytes.iter().copied().map(Step::Write).collect();
        let reads = |bytes: &[u8]| vec![Step::Read; bytes.len()];
        match *event {
            BusEvent::ChipSelect { pin, asserted } => match wiring.get(&pin) {
                Some(&bus) if asserted => self.begin(bus, Some(pin), true),
                Some(&bus) => self.end(bus, Some(pin), true),
                // No transaction names this pin, so bytes under it count as sent to no chip.
                None => {}
            },
            BusEvent::SpiTransfer {
                bus,
                mode,
                ref mosi,
                ref miso,
                ..
            } => {
                let steps = mosi.iter().map(|&mosi| Step::Clock { mode, mosi });
                self.add(Bus::Spi(bus), steps.collect(), miso);
            }
            BusEvent::I2cStart {
                bus,
                repeated,
                address,
                read,
                ack,
            } => {
                let bus = Bus::I2c(bus);
                if !repeated {
                    // A reboot leaves the selection before this one without its STOP.
                    self.end(bus, None, false);
                    self.begin(bus, None, true);
                }
                // An address without an ACK has reached no chip, and a STOP follows it.
                if ack {
                    self.add(bus, vec![Step::Address { address, read }], &[]);
                }
            }
            BusEvent::I2cWrite { bus, ref bytes } => self.add(Bus::I2c(bus), writes(bytes), &[]),
            BusEvent::I2cRead { bus, ref bytes } => self.add(Bus::I2c(bus), reads(bytes), bytes),
            BusEvent::I2cStop { bus } => self.end(Bus::I2c(bus), None, true),
            BusEvent::OneWireReset => {
                self.end(Bus::OneWire, None, true);
                self.begin(Bus::OneWire, None, true);
            }
            BusEvent::OneWireWrite { ref bytes } => self.add(Bus::OneWire, writes(bytes), &[]),
            BusEvent::OneWireRead { ref bytes } => self.add(Bus::OneWire, reads(bytes), bytes),
            _ => {}
        }
    }

    fn begin(&mut self, bus: Bus, cs_pin: Option<u8>, opened: bool) {
        let open = self.open.entry(bus).or_default();
        open.push(self.all.len());
        self.all.push(Selection {
            bus,
            cs_pin,
            start: self.position,
            bursts: Vec::new(),
            received: Vec::new(),
            opened,
            closed: bus == Bus::OneWire,
            overlaps: open.len() > 1,
        });
    }

    fn end(&mut self, bus: Bus, cs_pin: Option<u8>, closed: bool) {
        let open = self.open.entry(bus).or_default();
        if let Some(place) = open.iter().position(|&at| self.all[at].cs_pin == cs_pin) {
            self.all[open.remove(place)].closed = closed;
        }
    }

    /// Gives the steps to every chip that is selected. If none is, they are a selection by
    /// themselves.
    fn add(&mut self, bus: Bus, steps: Vec<Step>, received: &[u8]) {
        let unselected = self.open.get(&bus).is_none_or(Vec::is_empty);
        if unselected {
            self.begin(bus, None, false);
        }
        for &at in &self.open[&bus] {
            self.all[at].bursts.push(steps.clone());
            self.all[at].received.extend(received);
        }
        if unselected {
            self.end(bus, None, false);
        }
    }
}

impl Transaction {
    /// The steps of the whole transaction.
    pub(crate) fn steps(&self) -> Vec<Step> {
        let mut steps = Vec::new();
        for piece in &self.pieces {
            if let Bus::Spi(_) = self.bus {
                let (mode, len) = (self.mode, piece.tx.len().max(piece.rx_len));
                let padded = piece.tx.iter().copied().chain(std::iter::repeat(0));
                steps.extend(padded.take(len).map(|mosi| Step::Clock { mode, mosi }));
                continue;
            }
            let (address, addressed) = (piece.address, self.bus != Bus::OneWire);
            let start = |read| Step::Address { address, read };
            if addressed && !piece.tx.is_empty() {
                steps.push(start(false));
            }
            steps.extend(piece.tx.iter().copied().map(Step::Write));
            if addressed && piece.rx_len > 0 {
                steps.push(start(true));
            }
            steps.extend(std::iter::repeat_n(Step::Read, piece.rx_len));
        }
        steps
    }

    /// The bytes that the client must be given, of all that a whole selection received.
    pub(crate) fn kept(&self, mut received: &[u8]) -> Vec<u8> {
        let Bus::Spi(_) = self.bus else {
            return received.to_vec();
        };
        let mut kept = Vec::new();
        for piece in &self.pieces {
            kept.extend(&received[..piece.rx_len]);
            received = &received[piece.tx.len().max(piece.rx_len)..];
        }
        kept
    }
}
