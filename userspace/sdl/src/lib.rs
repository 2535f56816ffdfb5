//! The SmartDeviceLink protocol, as application and as head unit, without I/O or clock.
//!
//! [`frame`], [`Params`] and [`Rpc`] are the wire formats, and [`Endpoint`] holds the sessions on
//! any number of transports. `handle_*` feeds it and `poll_*` drains it. Every `now` is the time
//! since an origin that the caller chooses. Encrypted and compressed frames are refused.
//!
//! ```
//! use sdl::{Config, Endpoint, Event, Role, Transport};
//! use std::time::Duration;
//!
//! let (now, wire) = (Duration::ZERO, Transport(0));
//! let mut app = Endpoint::new(Role::Application, Config::default());
//! let mut head_unit = Endpoint::new(Role::HeadUnit, Config::default());
//! app.add_transport(wire);
//! head_unit.add_transport(wire);
//! app.start_session(now, wire)?;
//! head_unit.handle_input(now, wire, &app.poll_transmit(wire).unwrap());
//! app.handle_input(now, wire, &head_unit.poll_transmit(wire).unwrap());
//! let Some(Event::SessionStarted(session)) = app.poll_event() else { panic!() };
//! app.send_rpc(session, &sdl::Rpc::registration(1, "Radio", "1234"))?;
//! # Ok::<(), sdl::Error>(())
//! ```
#![forbid(unsafe_code)]

mod endpoint;
mod event;
pub mod frame;
mod params;
mod receiver;
mod rpc;
mod sender;
mod session;
mod version;

pub use endpoint::{Config, Endpoint, MAX_SESSIONS, Role};
pub use event::{Ending, Error, Event, Fault};
pub use frame::{Service, SessionId};
pub use params::{Params, Value};
pub use receiver::{MAX_BUFFERED, MAX_MESSAGE, MAX_PARTIAL, Message, Receiver};
pub use rpc::{Function, Rpc, RpcKind};
pub use session::Session;
pub use version::Version;

/// Identifies a connection. The caller chooses it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Transport(pub u32);
