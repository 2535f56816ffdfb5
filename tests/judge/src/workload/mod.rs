//! Seeded transactions for the rev-B board, the ways in which clients send them, and the faults.

mod faults;
mod job;
mod send;

pub use faults::FaultRound;
pub(crate) use job::SPARE_CS_PIN;
pub use job::{CHIPS, Job, Manner, Recipe};
