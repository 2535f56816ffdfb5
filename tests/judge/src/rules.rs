//! The promises, as checks of selections against records.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::RangeInclusive;

use rpbridge_sim::BusEvent;

use crate::selection::{Selection, Step, selections};
use crate::{Breach, Bus, Record, TAG_LEN, Transaction, Verdict, may_have_run};

/// An SPI piece of more bytes than this need not be confirmed before the next one goes, so a failed
/// transaction may lack it.
const LONG_PIECE: usize = 256;

/// Compares a whole bus trace with the records of all clients.
///
/// # Panics
/// If a transaction has no tag, or two have the same.
pub fn judge(trace: &[BusEvent], records: &[Record]) -> Verdict {
    let (mut by_tag, mut wiring) = (HashMap::new(), HashMap::new());
    for (index, Record { transaction, .. }) in records.iter().enumerate() {
        let twin = by_tag.insert(&transaction.pieces[0].tx[..TAG_LEN], index);
        assert!(twin.is_none(), "{transaction:02x?} has the tag of another");
        wiring.extend(transaction.cs_pin.map(|pin| (pin, transaction.bus)));
    }
    let mut checker = Checker {
        trace,
        verdict: Verdict::default(),
    };
    let selections = selections(trace, &wiring);
    let mut seen = vec![None; records.len()];
    let mut traffic = Vec::new();
    for selection in &selections {
        if selection.overlaps {
            checker.breach(Breach::TwoSelected, None, Some(selection));
        }
        if selection.bursts.is_empty() {
            continue;
        }
        let owner = by_tag.get(&selection.tag()[..]).copied();
        match owner.filter(|_| selection.opened) {
            None => checker.breach(Breach::Stray, None, Some(selection)),
            Some(index) if seen[index].is_some() => {
                checker.breach(Breach::Repeated, Some(&records[index]), Some(selection));
            }
            Some(index) => seen[index] = Some(selection),
        }
        traffic.push((selection, owner.map(|index| &records[index])));
    }
    for (record, selection) in records.iter().zip(seen) {
        checker.check_answers(record, selection);
        checker.check_selection(record, selection);
    }
    checker.check_locks(records, &traffic);
    checker.verdict
}

struct Checker<'a> {
    trace: &'a [BusEvent],
    verdict: Verdict,
}

impl Checker<'_> {
    fn check_answers(&mut self, record: &Record, selection: Option<&Selection>) {
        let on_i2c = matches!(record.transaction.bus, Bus::I2c(_));
        let explained = |code| may_have_run(code).is_some() || on_i2c && code == "ENODEV";
        if !record.errors().all(explained) {
            self.breach(Breach::UnexplainedError, Some(record), selection);
        }
        if selection.is_some()
            && record
                .errors()
                .any(|code| may_have_run(code) == Some(false))
        {
            self.breach(Breach::RanAnyway, Some(record), selection);
        }
        if !record.answers.is_sorted_by_key(Result::is_err) {
            self.breach(Breach::WentOn, Some(record), selection);
        }
        if let Some(code) = record.errors().next() {
            *self.verdict.errors.entry(code.into()).or_default() += 1;
        }
    }

    fn check_selection(&mut self, record: &Record, selection: Option<&Selection>) {
        let transaction = &record.transaction;
        let extent = selection.map_or(Extent::Absent, |seen| Extent::of(seen, transaction));
        if extent == Extent::Altered {
            self.breach(Breach::Altered, Some(record), selection);
        }
        if record.succeeded() {
            let read = record.answers.iter().flatten().flatten();
            match selection.filter(|_| extent == Extent::Whole) {
                None => self.breach(Breach::NotWhole, Some(record), selection),
                Some(whole) if !read.eq(&transaction.kept(&whole.received)) => {
                    self.breach(Breach::WrongData, Some(record), selection);
                }
                Some(_) => {}
            }
        }
        let tally = self.verdict.buses.entry(transaction.bus).or_default();
        match extent {
            _ if record.succeeded() => {
                tally.succeeded += 1;
                tally.in_pieces += u64::from(transaction.pieces.len() > 1);
            }
            Extent::Absent if record.answers.is_empty() => {}
            _ if record.answers.is_empty() => tally.killed += 1,
            Extent::Absent => tally.absent += 1,
            Extent::Whole => tally.unconfirmed += 1,
            Extent::Part | Extent::Altered => tally.cut_short += 1,
        }
    }

    /// A lock was held at least from its holder's first selection to its last, on all its buses.
    fn check_locks(&mut self, records: &[Record], traffic: &[(&Selection, Option<&Record>)]) {
        let locked = |record: &Record| Some((record.lock?, record.transaction.bus));
        let held: BTreeSet<_> = records.iter().filter_map(locked).collect();
        let mut spans = BTreeMap::<u32, RangeInclusive<usize>>::new();
        for (at, (_, owner)) in traffic.iter().enumerate() {
            if let Some(lock) = owner.and_then(|record| record.lock) {
                let span = spans.entry(lock).or_insert(at..=at);
                *span = *span.start()..=at;
            }
        }
        for (lock, span) in spans {
            self.verdict.locks += u64::from(span.start() < span.end());
            for &(selection, owner) in &traffic[span] {
                let foreign = owner.is_none_or(|record| record.lock != Some(lock));
                if foreign && held.contains(&(lock, selection.bus)) {
                    self.breach(Breach::InsideLock, owner, Some(selection));
                }
            }
        }
    }

    fn breach(&mut self, kind: Breach, record: Option<&Record>, selection: Option<&Selection>) {
        self.verdict.add_breach(kind, || {
            let mut text = record.map_or(String::new(), |record| format!("    {record:02x?}\n"));
            if let Some(&Selection { start, .. }) = selection {
                let events = self.trace.iter().enumerate().skip(start.saturating_sub(12));
                for (position, event) in events.take(32) {
                    let mark = if position == start { '>' } else { ' ' };
                    text += &format!("  {mark} {:.120}\n", event.to_string());
                }
            }
            text
        });
    }
}

/// How much of a transaction its selection holds.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Extent {
    Absent,
    Part,
    Whole,
    Altered,
}

impl Extent {
    fn of(selection: &Selection, transaction: &Transaction) -> Self {
        let meant = transaction.steps();
        if (selection.bus, selection.cs_pin) != (transaction.bus, transaction.cs_pin) {
            Self::Altered
        } else if selection.closed && selection.steps().eq(&meant) {
            Self::Whole
        } else if is_part(selection, &meant) {
            Self::Part
        } else {
            Self::Altered
        }
    }
}

/// Whether a selection is the start of `meant`, which on SPI may lack long pieces.
fn is_part(selection: &Selection, meant: &[Step]) -> bool {
    // Runs of zeros fit in many places, so every place that the bursts so far can end at is kept.
    let mut ends = vec![0];
    for burst in &selection.bursts {
        let after_gap = match (selection.bus, ends.first()) {
            (Bus::Spi(_), Some(&earliest @ 1..)) => earliest + LONG_PIECE + 1,
            _ => meant.len(),
        };
        ends.retain(|&end| end < after_gap);
        let starts = ends.into_iter().chain(after_gap..meant.len());
        let fitting = starts.filter(|&start| meant[start..].starts_with(burst));
        ends = fitting.map(|start| start + burst.len()).collect();
    }
    !ends.is_empty()
}
