//! CHPP against recorded bytes, and against itself on a bad wire.

mod behaviour;
mod replay;
#[path = "../../../../tests/golden/peers/transcript.rs"]
mod transcript;

use chpp::{Config, Endpoint, Event, Service, Standard};

fn service_config() -> Config {
    let services = Standard::ALL
        .map(|standard| Service::standard(standard, 1))
        .to_vec();
    Config {
        services,
        discover: false,
        ..Config::default()
    }
}

fn events(endpoint: &mut Endpoint) -> Vec<Event> {
    std::iter::from_fn(|| endpoint.poll_event()).collect()
}
