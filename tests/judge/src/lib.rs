//! Checks that transactions on a shared bridge are whole or stopped.
//!
//! [`judge`] compares the simulator's bus trace with what each client meant to send and was told.
//! It knows nothing of the hub. [`workload`] makes the transactions and the faults, and [`rig`] runs
//! them through stacked hubs under virtual time.

#![forbid(unsafe_code)]

mod record;
pub mod rig;
mod rules;
mod selection;
mod verdict;
pub mod workload;

pub use record::{Answer, Bus, Piece, Record, TAG_LEN, Transaction, may_have_run};
pub use rules::judge;
pub use verdict::{Breach, Tally, Verdict};
