//! The words that drive an RPBridge: their grammar, what they do, and what they print.
//!
//! The command line runs one [`Verb`]. A line node of the daemon, and `rpbridge batch`, run many
//! through [`Lines`]. A data node [`pour`]s bytes into an [`Outlet`].
//!
//! Like the operations that they are made of, the futures here use no waker. Poll one again when its
//! port has changed, or at [`Context::take_alarm`].

#![forbid(unsafe_code)]

mod chips;
mod context;
mod feed;
mod lines;
mod messages;
mod pour;
mod report;
mod splitter;
mod together;
pub mod values;
mod verbs;
mod wav;

pub use context::{Context, Host, Input, NoFiles, file_error, poll_once};
pub use feed::{Feed, Item};
pub use lines::{LineNode, Lines, MAX_LINE_LEN, MAX_PIPELINE, error_line, usage_error};
pub use pour::{Outlet, Source, pour};
pub use report::Report;
pub use rpbridge::json_text;
pub use splitter::{LineEnding, LineSplitter};
pub use verbs::{Outcome, Verb};
