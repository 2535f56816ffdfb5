//! A simulated nRF RPC processor with the groups `demo` and `log`, which have the same procedures.

use crate::adapter::{Adapter, nrf_rpc::config};
use crate::node_table::NodeTable;
use crate::{LinkId, Spec};
use nrf_rpc::{Code, Config, Endpoint, Error, Event, Group, Ticket, cbor};
use std::collections::HashMap;
use std::time::Duration;

const ADD_ONE: u8 = 1;
const REPEAT: u8 = 2;
/// With n above 0, calls the same command with n - 1 back on the caller. Returns n.
const COUNT_DOWN: u8 = 3;
const NOTHING: u8 = 4;
/// Returns n after n milliseconds.
const SLEEP: u8 = 5;
/// This event is echoed to its sender.
const EVENT: u8 = 7;
const MAX_SLEEP: u64 = 60_000;

pub(super) struct Core {
    config: Config,
    endpoint: Option<Endpoint>,
    /// For each call back, the command that awaits it and that command's result.
    counting: HashMap<Ticket, (Ticket, u64)>,
    sleeping: HashMap<Ticket, (Duration, u64)>,
}

fn integer(value: u64) -> Vec<u8> {
    cbor::encode(&[value.into()]).unwrap_or_default()
}

impl Core {
    pub fn new(spec: &Spec) -> Result<Self, String> {
        Ok(Self {
            config: config(spec)?,
            endpoint: None,
            counting: HashMap::new(),
            sleeping: HashMap::new(),
        })
    }

    fn drain(&mut self, table: &mut NodeTable) {
        while let Some(event) = self.endpoint.as_mut().and_then(Endpoint::poll_event) {
            if let Err(why) = self.handle_event(table.now, event) {
                table.log(format_args!("dropped an answer: {why}"));
            }
        }
    }

    fn handle_event(&mut self, now: Duration, event: Event) -> Result<(), Error> {
        let core = self.endpoint.as_mut().ok_or(Error::Unbound)?;
        match event {
            Event::Command {
                ticket,
                group,
                id,
                payload,
                ..
            } => self.run(now, ticket, group, id, &payload)?,
            Event::Response(call, _) | Event::Failed(call, _) => {
                if let Some((command, count)) = self.counting.remove(&call) {
                    core.respond(command, &integer(count))?;
                }
            }
            Event::Cancelled(ticket) => _ = self.sleeping.remove(&ticket),
            Event::Notice {
                group,
                id: EVENT,
                payload,
            } => {
                let sent = core.emit(now, group, EVENT, &payload);
                core.acknowledge(group, EVENT, None);
                sent?;
            }
            Event::Notice { group, id, .. } => core.acknowledge(group, id, Some(Code::UNKNOWN_ID)),
            _ => {}
        }
        Ok(())
    }

    fn run(
        &mut self,
        now: Duration,
        ticket: Ticket,
        group: Group,
        id: u8,
        payload: &[u8],
    ) -> Result<(), Error> {
        let core = self.endpoint.as_mut().ok_or(Error::Unbound)?;
        match (
            id,
            cbor::decode(payload).and_then(|values| values.first()?.as_u64()),
        ) {
            (ADD_ONE, Some(n)) => core.respond(ticket, &integer(n.wrapping_add(1)))?,
            (REPEAT, _) => core.respond(ticket, payload)?,
            (COUNT_DOWN, Some(0)) => core.respond(ticket, &integer(0))?,
            (COUNT_DOWN, Some(n)) => {
                match core.call_back(now, ticket, group, id, &integer(n - 1)) {
                    Ok(call) => _ = self.counting.insert(call, (ticket, n)),
                    Err(_) => core.refuse(ticket, Code::BAD_MESSAGE)?,
                }
            }
            (NOTHING, _) => core.respond(ticket, &cbor::encode(&[]).unwrap_or_default())?,
            (SLEEP, Some(n @ ..=MAX_SLEEP)) => {
                _ = self
                    .sleeping
                    .insert(ticket, (now + Duration::from_millis(n), n))
            }
            (ADD_ONE | COUNT_DOWN | SLEEP, _) => core.refuse(ticket, Code::BAD_MESSAGE)?,
            _ => core.refuse(ticket, Code::UNKNOWN_ID)?,
        }
        Ok(())
    }
}

impl Adapter for Core {
    fn link_up(&mut self, table: &mut NodeTable, _: LinkId) {
        let core = self.endpoint.insert(Endpoint::new(self.config.clone()));
        for name in ["demo", "log"] {
            _ = core.add_group(table.now, name, true);
        }
    }

    fn link_down(&mut self, _: &mut NodeTable, _: LinkId, _: &str) {
        self.endpoint = None;
        self.counting.clear();
        self.sleeping.clear();
    }

    fn link_input(&mut self, table: &mut NodeTable, _: LinkId, bytes: &[u8]) {
        if let Some(core) = &mut self.endpoint {
            core.handle_input(table.now, bytes);
        }
        self.drain(table);
    }

    fn poll_transmit(&mut self, table: &mut NodeTable, _: LinkId) -> Option<Vec<u8>> {
        self.drain(table);
        self.endpoint.as_mut()?.poll_transmit(table.now)
    }

    fn poll_timeout(&self) -> Option<Duration> {
        self.sleeping
            .values()
            .map(|(at, _)| *at)
            .chain(self.endpoint.as_ref()?.poll_timeout())
            .min()
    }

    fn handle_timeout(&mut self, table: &mut NodeTable) {
        let Some(core) = &mut self.endpoint else {
            return;
        };
        core.handle_timeout(table.now);
        for (ticket, (_, n)) in self.sleeping.extract_if(|_, (at, _)| *at <= table.now) {
            // It fails only for a command that was cancelled a moment ago.
            let _ = core.respond(ticket, &integer(n));
        }
    }
}
