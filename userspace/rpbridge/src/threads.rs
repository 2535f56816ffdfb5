//! The library's threads take no signals.

use nix::sys::signal::{SigSet, SigmaskHow};

/// Runs `spawn` with every signal blocked, which the threads that it starts inherit. A program's
/// signals then interrupt its own `poll`, and reach its own `signalfd` or `sigwait`.
pub(crate) fn without_signals<T>(spawn: impl FnOnce() -> T) -> T {
    let before = SigSet::all().thread_swap_mask(SigmaskHow::SIG_BLOCK);
    let spawned = spawn();
    // Neither call can fail with these arguments.
    let _ = before.and_then(|mask| mask.thread_set_mask());
    spawned
}
