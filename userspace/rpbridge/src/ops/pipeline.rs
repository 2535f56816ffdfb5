//! Commands that are in flight together and belong together.

use std::collections::VecDeque;

use rpbridge_protocol::Request;

use crate::port::{Chain, Pending};
use crate::{Answer, Port, Result};

/// Commands queued or in flight. It is enough to keep the link full, through a daemon too.
const WINDOW: usize = 16;

/// Runs `requests` in order, a window at a time, and hands each answer to `done` with the note that
/// came with its request. After a failure, or when dropped, no further one leaves the host; those
/// that have left still run.
pub(super) fn run<'a, T: 'a>(
    port: &Port,
    requests: impl IntoIterator<Item = (Request<'a>, T), IntoIter: Send + 'a>,
    done: impl FnMut(T, Answer),
) -> impl Future<Output = Result<()>> {
    // The compiler cannot prove that a future is `Send` if it holds an iterator with closures over
    // borrowed items. Boxing the iterator before the future exists hides that type.
    run_boxed(port, Box::new(requests.into_iter()), done)
}

async fn run_boxed<'a, T>(
    port: &Port,
    mut requests: Box<dyn Iterator<Item = (Request<'a>, T)> + Send + 'a>,
    mut done: impl FnMut(T, Answer),
) -> Result<()> {
    let chain = Chain::default();
    let mut window = VecDeque::<(Pending, T)>::new();
    loop {
        for (request, note) in requests.by_ref().take(WINDOW - window.len()) {
            window.push_back((port.send_chained(&request, &chain), note));
        }
        match window.pop_front() {
            Some((pending, note)) => done(note, pending.await?),
            None => return Ok(()),
        }
    }
}

/// As [`run`], for commands without a result.
pub(super) fn run_all<'a>(
    port: &Port,
    requests: impl IntoIterator<Item = Request<'a>, IntoIter: Send + 'a>,
) -> impl Future<Output = Result<()>> {
    let requests = requests.into_iter().map(|request| (request, ()));
    run_boxed(port, Box::new(requests), |(), _| {})
}

/// How many data bytes fit in a request after its fixed fields, which `empty` shows.
pub(super) fn room(port: &Port, empty: &Request<'_>) -> usize {
    use rpbridge_protocol::Encode;

    port.info().max_request_len - empty.to_bytes().len()
}

/// Splits `data` into pieces of `len` bytes, each with its place when the first is at `offset`.
/// The caller has checked that the end fits 16 bits.
pub(super) fn placed(offset: u16, data: &[u8], len: usize) -> impl Iterator<Item = (u16, &[u8])> {
    let pieces = data.chunks(len).enumerate();
    pieces.map(move |(index, piece)| (offset + (index * len) as u16, piece))
}
