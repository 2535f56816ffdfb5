//! The interface through which a protocol presents itself as a set of nodes.

pub(crate) mod chpp;
pub(crate) mod nrf_rpc;
pub(crate) mod sdl;

use crate::node_table::{NodeTable, ReplyTo};
use crate::{ClientId, LinkId, Protocol, ResponseLine, Spec, parse};
use serde_json::Value as Json;
use std::time::Duration;

/// The node for operations on the link as a whole.
const LINK: &str = "link";

/// A line from a client, trimmed and not empty.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Line<'a> {
    pub reply: ReplyTo,
    pub node: &'a str,
    pub text: &'a str,
}

/// Why an adapter did not accept input.
#[derive(Debug)]
pub(crate) enum Refusal {
    /// The input has failed permanently.
    Error(ResponseLine),
    /// A queue is full. The input is retried when there is room.
    Full,
    /// A handshake has not finished. The input is retried for a while, and then fails with this
    /// reason.
    NotReady(String),
}

/// Converts a parse error to an `EINVAL` response.
impl From<String> for Refusal {
    fn from(problem: String) -> Self {
        Self::Error(ResponseLine::error("EINVAL", problem))
    }
}

impl Refusal {
    fn unknown(verb: &str, known: &str) -> Self {
        format!(
            "cannot read {:?}: this node takes {known}",
            parse::excerpt(verb)
        )
        .into()
    }

    fn stale(token: u64) -> Self {
        Self::Error(ResponseLine::error(
            "ENOENT",
            format_args!("{token} awaits no answer from this client"),
        ))
    }
}

/// The response to a line, or `None` if [`NodeTable::answer`] will deliver it later.
pub(crate) type LineResult = Result<Option<ResponseLine>, Refusal>;

/// One protocol's behaviour. The methods mirror those of [`crate::Peer`], which does the work that
/// is common to all protocols.
pub(crate) trait Adapter: Send {
    /// Adds the nodes that exist even without a link.
    fn start(&mut self, _table: &mut NodeTable) {}
    fn stop(&mut self, _table: &mut NodeTable) {}

    fn link_up(&mut self, table: &mut NodeTable, link: LinkId);
    fn link_down(&mut self, table: &mut NodeTable, link: LinkId, why: &str);
    fn link_input(&mut self, table: &mut NodeTable, link: LinkId, bytes: &[u8]);
    fn poll_transmit(&mut self, table: &mut NodeTable, link: LinkId) -> Option<Vec<u8>>;

    fn uses_link(&self, _link: LinkId) -> bool {
        true
    }

    /// The nodes whose data comes over this link.
    fn nodes_fed_by(&self, _link: LinkId) -> Vec<String> {
        Vec::new()
    }

    fn poll_timeout(&self) -> Option<Duration>;
    fn handle_timeout(&mut self, table: &mut NodeTable);

    fn line(&mut self, _table: &mut NodeTable, line: Line) -> LineResult {
        Err(Refusal::unknown(line.text, "no lines"))
    }

    /// Takes all of `data`, which may be empty, or none of it.
    fn data(
        &mut self,
        _table: &mut NodeTable,
        _client: ClientId,
        _node: &str,
        _data: &[u8],
        _last: bool,
    ) -> Result<(), Refusal> {
        Err("this node takes no data".to_owned().into())
    }

    fn client_left(&mut self, _table: &mut NodeTable, _client: ClientId) {}

    /// Returns the protocol's fields for the `info` node.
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
