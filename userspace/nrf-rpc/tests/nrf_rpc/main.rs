//! nRF RPC against recorded bytes, and against itself on a bad wire.

mod behaviour;
mod formats;
mod replay;
#[path = "../../../../tests/golden/peers/transcript.rs"]
mod transcript;

use nrf_rpc::{Endpoint, Event};
use std::time::Duration;

const TRANSCRIPT: &str = include_str!("../../../../tests/golden/peers/nrf-rpc.txt");
const RELIABLE: Option<Duration> = Some(Duration::from_millis(50));

fn events(endpoint: &mut Endpoint) -> Vec<Event> {
    std::iter::from_fn(|| endpoint.poll_event()).collect()
}
