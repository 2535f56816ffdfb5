//! What the judge found.

use std::collections::BTreeMap;
use std::fmt;

use crate::Bus;

/// A way to break a promise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Breach {
    /// Bytes on a bus were not any transaction from its first byte.
    Stray,
    /// A selection began as one transaction and went on differently, or was on another chip.
    Altered,
    /// A transaction began twice.
    Repeated,
    /// A transaction that succeeded was not whole on the bus.
    NotWhole,
    /// A transaction that "did not run" reached its chip.
    RanAnyway,
    /// A piece succeeded after an earlier piece had failed.
    WentOn,
    /// Two chip selects of one bus were low together.
    TwoSelected,
    /// Another client used a bus while it was locked.
    InsideLock,
    /// A client was given other bytes than the chip sent.
    WrongData,
    /// A call failed with a code that neither a fault nor another client explains.
    UnexplainedError,
}

/// How the transactions on one bus ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// The client was told of success.
    pub succeeded: u64,
    /// Those among the successes that had several pieces.
    pub in_pieces: u64,
    /// It failed, and none of it was on the bus.
    pub absent: u64,
    /// It failed, and a part of it was on the bus.
    pub cut_short: u64,
    /// It failed, although all of it was on the bus.
    pub unconfirmed: u64,
    /// It reached the bus, and its client was killed.
    pub killed: u64,
}

impl Tally {
    /// How many failed.
    pub fn failed(&self) -> u64 {
        self.absent + self.cut_short + self.unconfirmed
    }

    fn add(&mut self, other: &Self) {
        self.succeeded += other.succeeded;
        self.in_pieces += other.in_pieces;
        self.absent += other.absent;
        self.cut_short += other.cut_short;
        self.unconfirmed += other.unconfirmed;
        self.killed += other.killed;
    }
}

/// The breaches in a run, and the counts that show how much the run proves.
#[derive(Debug, Default)]
pub struct Verdict {
    /// How often each kind of breach happened.
    pub breaches: BTreeMap<Breach, u64>,
    /// How the transactions on each bus ended.
    pub buses: BTreeMap<Bus, Tally>,
    /// The failed transactions, by the code of their first error.
    pub errors: BTreeMap<String, u64>,
    /// How many locks had several transactions on the bus.
    pub locks: u64,
    /// The first breach of each kind, with the trace around it.
    examples: BTreeMap<Breach, String>,
}

impl Verdict {
    /// The tallies of all buses together.
    pub fn total(&self) -> Tally {
        let mut total = Tally::default();
        self.buses.values().for_each(|tally| total.add(tally));
        total
    }

    /// Adds the verdict on another run. `name` goes in front of its examples.
    pub fn merge(&mut self, name: &str, other: Self) {
        for (kind, count) in other.breaches {
            *self.breaches.entry(kind).or_default() += count;
        }
        for (bus, tally) in other.buses {
            self.buses.entry(bus).or_default().add(&tally);
        }
        for (code, count) in other.errors {
            *self.errors.entry(code).or_default() += count;
        }
        self.locks += other.locks;
        for (kind, example) in other.examples {
            let named = format!("    {name}\n{example}");
            self.examples.entry(kind).or_insert(named);
        }
    }

    pub(crate) fn add_breach(&mut self, kind: Breach, example: impl FnOnce() -> String) {
        *self.breaches.entry(kind).or_default() += 1;
        self.examples.entry(kind).or_insert_with(example);
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} succeeded ({} of several pieces); {} failed ({} absent, {} cut short, {} whole); \
             {} of killed clients",
            self.succeeded,
            self.in_pieces,
            self.failed(),
            self.absent,
            self.cut_short,
            self.unconfirmed,
            self.killed,
        )
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (kind, example) in &self.examples {
            write!(f, "  the first {kind:?}:\n{example}")?;
        }
        for (bus, tally) in &self.buses {
            writeln!(f, "  {bus}: {tally}")?;
        }
        writeln!(f, "  in all: {}", self.total())?;
        writeln!(f, "  first errors: {:?}", self.errors)?;
        writeln!(f, "  locks over several transactions: {}", self.locks)?;
        match self.breaches.is_empty() {
            true => write!(f, "  no breach"),
            false => write!(f, "  BREACHES: {:?}", self.breaches),
        }
    }
}
