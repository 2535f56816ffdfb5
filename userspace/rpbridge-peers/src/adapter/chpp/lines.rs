//! The lines that CHPP's nodes take.

use super::{Chpp, Expect, error};
use crate::Said;
use crate::adapter::{Line, Outcome, Refusal};
use crate::words::{bytes, number, split};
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
        self.endpoint
            .as_mut()
            .filter(|endpoint| endpoint.is_up())
            .ok_or(Error::NotReady)
    }

    fn await_discovery(&mut self) -> Result<(), Refusal> {
        self.endpoint()?;
        let missing = || Refusal::NotReady("the peer has not answered discovery".to_owned());
        self.discovered.then_some(()).ok_or_else(missing)
    }

    fn wait(&mut self, line: Line, ticket: Ticket, expect: Expect) -> Outcome {
        self.waiting.insert(ticket, (line.reply, expect));
        Ok(None)
    }

    pub(super) fn link_line(&mut self, now: Duration, line: Line) -> Outcome {
        let (ticket, expect) = match split(line.text) {
            ("services", "") => {
                self.await_discovery()?;
                return Ok(Some(Said::ok(json!({"services": self.services()}))));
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
            // An echo has nothing to be told apart by, so they go one at a time.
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

    pub(super) fn service_line(&mut self, port: usize, line: Line) -> Outcome {
        let (role, handle) = (self.ports[port].role, self.ports[port].handle);
        let (verb, rest) = split(line.text);
        let (first, rest) = split(rest);
        if role == Role::Client {
            self.await_discovery()?;
        }
        let ticket = match (verb, first) {
            ("open" | "close" | "capabilities", "") => return self.standard_line(port, line),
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
                let asked = self
                    .asked
                    .get(&token)
                    .filter(|(to, _)| *to == line.reply.client);
                let (_, request) = asked.ok_or(Refusal::stale(token))?.clone();
                self.endpoint()?.respond(&request, status, data)?;
                self.asked.remove(&token);
                return Ok(Some(Said::done()));
            }
            _ => return Err(Refusal::unknown(line.text, SERVICE_VERBS)),
        };
        self.wait(line, ticket, Expect::Bytes)
    }

    /// A service stays open until its last holder has closed it or left.
    fn standard_line(&mut self, index: usize, line: Line) -> Outcome {
        let (port, client) = (&mut self.ports[index], line.reply.client);
        if port.role == Role::Service || port.descriptor.standard().is_none() {
            let why = "only the peer's WWAN, WiFi and GNSS have open, close and capabilities";
            return Err(Refusal::Error(Said::error("ENOTSUP", why)));
        }
        let (handle, shared) = (
            port.handle,
            port.holders.iter().any(|other| *other != client),
        );
        let (command, expect) = match line.text {
            "open" => (command::OPEN, Expect::Open),
            "close" => (command::CLOSE, Expect::Bytes),
            _ => (command::CAPABILITIES, Expect::Capabilities),
        };
        let outcome = if shared && command != command::CAPABILITIES {
            Ok(Some(Said::done()))
        } else {
            let ticket = self
                .endpoint()?
                .request(Role::Client, handle, command, Vec::new())?;
            self.wait(line, ticket, expect)
        };
        let port = &mut self.ports[index];
        if command == command::OPEN {
            port.chore.take_if(|chore| *chore == command::CLOSE);
            port.holders.insert(client);
        } else if command == command::CLOSE {
            port.holders.remove(&client);
        }
        outcome
    }
}
