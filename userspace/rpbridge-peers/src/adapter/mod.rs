//! What a protocol does to become a set of nodes.

pub(crate) mod chpp;
pub(crate) mod nrf_rpc;
pub(crate) mod sdl;

use crate::desk::{Desk, Reply};
use crate::{ClientId, LinkId, Protocol, Said, Spec, words};
use serde_json::Value as Json;
use std::time::Duration;

/// The node for what concerns the link as a whole.
const LINK: &str = "link";

/// A line from a client, trimmed and not empty.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Line<'a> {
    pub reply: Reply,
    pub node: &'a str,
    pub text: &'a str,
}

/// Why input was not taken.
#[derive(Debug)]
pub(crate) enum Refusal {
    /// For good.
    Error(Said),
    /// There is no room, and there will be: offer it again.
    Full,
    /// A handshake is missing: offer it again for a while, then give this reason.
    NotReady(String),
}

/// A mistake in the line.
impl From<String> for Refusal {
    fn from(problem: String) -> Self {
        Self::Error(Said::error("EINVAL", problem))
    }
}

impl Refusal {
    fn unknown(verb: &str, known: &str) -> Self {
        format!(
            "cannot read {:?}: this node takes {known}",
            words::excerpt(verb)
        )
        .into()
    }

    fn stale(token: u64) -> Self {
        Self::Error(Said::error(
            "ENOENT",
            format_args!("{token} awaits no answer from this client"),
        ))
    }
}

/// The answer to a line, or `None` if [`Desk::answer`] will give it later.
pub(crate) type Outcome = Result<Option<Said>, Refusal>;

/// See the methods of [`crate::Peer`], which has done the work that is common to all protocols.
pub(crate) trait Adapter: Send {
    /// Adds the nodes that are there without a link.
    fn start(&mut self, _desk: &mut Desk) {}
    fn stop(&mut self, _desk: &mut Desk) {}

    fn link_up(&mut self, desk: &mut Desk, link: LinkId);
    fn link_down(&mut self, desk: &mut Desk, link: LinkId, why: &str);
    fn link_input(&mut self, desk: &mut Desk, link: LinkId, bytes: &[u8]);
    fn poll_transmit(&mut self, desk: &mut Desk, link: LinkId) -> Option<Vec<u8>>;

    fn uses_link(&self, _link: LinkId) -> bool {
        true
    }

    /// The nodes whose data comes over this link.
    fn nodes_fed_by(&self, _link: LinkId) -> Vec<String> {
        Vec::new()
    }

    fn poll_timeout(&self) -> Option<Duration>;
    fn handle_timeout(&mut self, desk: &mut Desk);

    fn line(&mut self, _desk: &mut Desk, line: Line) -> Outcome {
        Err(Refusal::unknown(line.text, "no lines"))
    }

    /// Takes all of `data`, which may be empty, or none of it.
    fn data(
        &mut self,
        _desk: &mut Desk,
        _client: ClientId,
        _node: &str,
        _data: &[u8],
        _last: bool,
    ) -> Result<(), Refusal> {
        Err("this node takes no data".to_owned().into())
    }

    fn client_left(&mut self, _desk: &mut Desk, _client: ClientId) {}

    /// An object for the `info` node.
    fn info(&self) -> Json {
        Json::Null
    }
}

pub(crate) fn for_spec(spec: &Spec) -> Result<Box<dyn Adapter>, String> {
    Ok(match spec.protocol {
        Protocol::Chpp => Box::new(chpp::Chpp::new(spec)?),
        Protocol::NrfRpc => Box::new(nrf_rpc::NrfRpc::new(spec)?),
        Protocol::Sdl => Box::new(sdl::Sdl::new(spec)?),
    })
}
