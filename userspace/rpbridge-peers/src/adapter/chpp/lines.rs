//! The lines that CHPP's nodes take.

use super::{Chpp, Expect, error};
use crate::ResponseLine;
use crate::adapter::{Line, LineResult, Refusal};
use crate::parse::{bytes, number, split};
use chpp::{Endpoint, Error, Handle, Role, Status, Ticket, command};
use serde_json::json;
use std::time::Duration;

const LINK_VERBS: &str = "services, loopback HEX, time, echo HEX, send HEX, watch, json";
const SERVICE_VERBS: &str = "open, close, capabilities, request COMMAND [HEX], \
    notify COMMAND [HEX], reply TOKEN STATUS [HEX], watch, serve, json";

impl From<Error> for Refusal {
    fn from(why: Error) -> Self {
        match why {
            Error::Busy => Self::Full,
            Error::NotReady => Self::NotReady(why.to_string()),
            _ => Self::Error(error(why)),
        }
    }
}

impl Chpp {
    fn endpoint(&mut self) -> Result<&mut Endpoint, Error> {
        match &mut self.endpoint {
            Some(endpoint) if endpoint.is_up() => Ok(endpoint),
            _ => Err(Error::NotReady),
        }
    }

    fn check_discovered(&mut self) -> Result<(), Refusal> {
        self.endpoint()?;
        if !self.discovered {
            return Err(Refusal::NotReady(
                "the peer has not answered discovery".to_owned(),
            ));
        }
        Ok(())
    }

    fn wait(&mut self, line: Line, ticket: Ticket, expect: Expect) -> LineResult {
        self.waiting.insert(ticket, (line.reply, expect));
        Ok(None)
    }

    pub(super) fn link_line(&mut self, now: Duration, line: Line) -> LineResult {
        let (ticket, expect) = match split(line.text) {
            ("services", "") => {
                self.check_discovered()?;
                return Ok(Some(ResponseLine::ok(json!({"services": self.services()}))));
            }
            ("loopback", data) => {
                let data = bytes(data)?;
                let ticket =
                    self.endpoint()?
                        .request(Role::Client, Handle::LOOPBACK, 0, data.clone())?;
                (ticket, Expect::Loopback(data))
            }
            ("time", "") => {
                let endpoint = self.endpoint()?;
                (
                    endpoint.request(Role::Client, Handle::TIMESYNC, command::GET_TIME, vec![])?,
                    Expect::Time,
                )
            }
            ("send", data) => {
                let data = bytes(data)?;
                (self.endpoint()?.send_handleless(&data)?, Expect::Bytes)
            }
            // Echoes carry no id, so only one can be in flight.
            ("echo", _) if self.echo.is_some() => return Err(Refusal::Full),
            ("echo", data) => {
                let data = bytes(data)?;
                self.endpoint()?.echo(&data)?;
                self.echo = Some((line.reply, now + self.config.timeout));
                return Ok(None);
            }
            _ => return Err(Refusal::unknown(line.text, LINK_VERBS)),
        };
        self.wait(line, ticket, expect)
    }

    pub(super) fn service_line(&mut self, node: usize, line: Line) -> LineResult {
        let (role, handle) = (
            self.service_nodes[node].role,
            self.service_nodes[node].handle,
        );
        let (verb, rest) = split(line.text);
        let (first, rest) = split(rest);
        if role == Role::Client {
            self.check_discovered()?;
        }
        let ticket = match (verb, first) {
            ("open" | "close" | "capabilities", "") => return self.standard_line(node, line),
            ("request", _) => {
                self.endpoint()?
                    .request(role, handle, number(first)?, bytes(rest)?)?
            }
            ("notify", _) => self
                .endpoint()?
                .notify(role, handle, number(first)?, bytes(rest)?)?,
            ("reply", _) => {
                let (token, (status, data)) = (number(first)?, split(rest));
                let (status, data) = (Status(number(status)?), bytes(data)?);
                let peer_requests = self
                    .peer_requests
                    .get(&token)
                    .filter(|(to, _)| *to == line.reply.client);
                let (_, request) = peer_requests.ok_or(Refusal::stale(token))?.clone();
                self.endpoint()?.respond(&request, status, data)?;
                self.peer_requests.remove(&token);
                return Ok(Some(ResponseLine::done()));
            }
            _ => return Err(Refusal::unknown(line.text, SERVICE_VERBS)),
        };
        self.wait(line, ticket, Expect::Bytes)
    }

    /// A service stays open until its last holder has closed it or left.
    fn standard_line(&mut self, index: usize, line: Line) -> LineResult {
        let (node, client) = (&mut self.service_nodes[index], line.reply.client);
        if node.role == Role::Service || node.descriptor.standard().is_none() {
            let why = "only the peer's WWAN, WiFi and GNSS have open, close and capabilities";
            return Err(Refusal::Error(ResponseLine::error("ENOTSUP", why)));
        }
        let (handle, shared) = (
            node.handle,
            node.holders.iter().any(|other| *other != client),
        );
        let (command, expect) = match line.text {
            "open" => (command::OPEN, Expect::Open),
            "close" => (command::CLOSE, Expect::Bytes),
            _ => (command::CAPABILITIES, Expect::Capabilities),
        };
        let result = if shared && command != command::CAPABILITIES {
            Ok(Some(ResponseLine::done()))
        } else {
            let ticket = self
                .endpoint()?
                .request(Role::Client, handle, command, Vec::new())?;
            self.wait(line, ticket, expect)
        };
        let node = &mut self.service_nodes[index];
        if command == command::OPEN {
            if node.pending_command == Some(command::CLOSE) {
                node.pending_command = None;
            }
            node.holders.insert(client);
        } else if command == command::CLOSE {
            node.holders.remove(&client);
        }
        result
    }
}
