//! What `make bench` and `make soak` run: the real daemon, between simulators and clients.

#![forbid(unsafe_code)]

pub mod cases;
pub mod lines;
pub mod pool;
pub mod process;
pub mod raw;
pub mod rig;
pub mod row;
pub mod timing;

/// Any failure ends the run, so errors need no kinds.
pub type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Fails with a message unless a condition holds.
#[macro_export]
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        match $condition {
            true => {}
            false => return Err(format!($($message)+).into()),
        }
    };
}
