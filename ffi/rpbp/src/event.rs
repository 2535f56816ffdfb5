//! Edges, ticks, and whatever else a hub has for a client.

use core::ffi::c_int;

use rpbridge_protocol::hub::Delivery;
use rpbridge_protocol::session::Outcome;
use rpbridge_protocol::{Edge, Status, Tick};

use crate::abi::*;
use crate::raw::{bytes, output};

impl rpbp_event {
    fn of_kind(kind: rpbp_event_kind) -> Self {
        Self {
            kind: kind as u8,
            ..Self::default()
        }
    }

    fn edge(edge: Edge) -> Self {
        Self {
            pin: edge.pin.0,
            rising: edge.rising,
            device_us: edge.device_us,
            ..Self::of_kind(RPBP_EVENT_EDGE)
        }
    }

    fn tick(tick: Tick<'_>) -> Self {
        let mut event = Self {
            device_us: tick.device_us,
            ..Self::of_kind(RPBP_EVENT_TICK)
        };
        for (slot, (_, sample)) in event.samples.iter_mut().zip(tick.samples()) {
            *slot = sample;
            event.sample_count += 1;
        }
        event
    }

    pub(crate) fn new(delivery: Delivery<'_>) -> Self {
        match delivery {
            Delivery::Finished { token, outcome } => {
                let (kind, result) = match outcome {
                    Outcome::Response { result, .. } => (RPBP_EVENT_ANSWERED, result),
                    Outcome::Lost(_) => (RPBP_EVENT_FAILED, &[][..]),
                    Outcome::Pong(_) | Outcome::Rejected { .. } => (RPBP_EVENT_ANSWERED, &[][..]),
                };
                Self {
                    token,
                    status: outcome.status().0,
                    result: result.as_ptr(),
                    result_len: result.len(),
                    ..Self::of_kind(kind)
                }
            }
            Delivery::Edge { edge, .. } => Self::edge(edge),
            Delivery::EdgesLost(missed) => Self {
                missed,
                ..Self::of_kind(RPBP_EVENT_EDGES_LOST)
            },
            Delivery::Tick { tick, missed, .. } => Self {
                missed,
                ..Self::tick(tick)
            },
            Delivery::StreamEnded(Status(status)) => Self {
                status,
                ..Self::of_kind(RPBP_EVENT_STREAM_ENDED)
            },
        }
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn rpbp_edge_decode(
    payload: *const u8,
    len: usize,
    event: *mut rpbp_event,
) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        let edge = Edge::decode(bytes(payload, len));
        output(event, edge.map(rpbp_event::edge).ok_or(Status::EPROTO))
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn rpbp_tick_decode(
    payload: *const u8,
    len: usize,
    event: *mut rpbp_event,
) -> c_int {
    // SAFETY: the crate's contract.
    unsafe {
        let tick = Tick::decode(bytes(payload, len));
        output(event, tick.map(rpbp_event::tick).ok_or(Status::EPROTO))
    }
}

declared!(rpbp_edge_decode, rpbp_tick_decode);
