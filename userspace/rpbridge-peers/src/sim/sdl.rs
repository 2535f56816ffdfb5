//! A simulated head unit that accepts every application, and reports the size and CRC-32 of the
//! data that it receives.

use crate::adapter::Adapter;
use crate::adapter::sdl::{accept_registration, config};
use crate::node_table::NodeTable;
use crate::{Action, LinkId, Spec};
use crc32fast::Hasher;
use sdl::{Endpoint, Event, Function, Role, Rpc, RpcKind, Service, SessionId, Transport};
use serde_json::json;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

/// The limit on both the number of stored file names and the length of each.
const MAX_FILES: usize = 256;

pub(super) struct HeadUnit {
    endpoint: Endpoint,
    files: BTreeSet<String>,
    streams: BTreeMap<(SessionId, Service), (usize, Hasher)>,
}

impl HeadUnit {
    pub fn new(spec: &Spec) -> Result<Self, String> {
        let endpoint = Endpoint::new(Role::HeadUnit, config(spec)?);
        Ok(Self {
            endpoint,
            files: BTreeSet::new(),
            streams: BTreeMap::new(),
        })
    }

    fn drain(&mut self, table: &mut NodeTable) {
        while let Some(event) = self.endpoint.poll_event() {
            match event {
                Event::Rpc(id, request) if request.kind == RpcKind::Request => {
                    let answers = self.answers(id, &request);
                    if let Err(why) = answers
                        .iter()
                        .try_for_each(|rpc| self.endpoint.send_rpc(id, rpc))
                    {
                        table.log(format_args!("dropped an answer: {why}"));
                    }
                }
                Event::Media(id, service, data) => {
                    let (bytes, crc) = self.streams.entry((id, service)).or_default();
                    *bytes += data.len();
                    crc.update(&data);
                }
                Event::ServiceEnded(id, service, _) => {
                    let (bytes, crc) = self.streams.remove(&(id, service)).unwrap_or_default();
                    table.log(format_args!(
                        "session {id} {}: {}",
                        service.name(),
                        summary(bytes, crc.finalize())
                    ));
                }
                Event::TransportUnused(transport) => table
                    .actions
                    .push_back(Action::Disconnect(LinkId(transport.0))),
                Event::Dropped(_, fault) => table.log(fault),
                _ => {}
            }
        }
    }

    fn answers(&mut self, id: SessionId, request: &Rpc) -> Vec<Rpc> {
        let Some(params) = request.params() else {
            return vec![request.result("INVALID_DATA")];
        };
        let success = |key: &str, value| {
            request.response(&json!({"success": true, "resultCode": "SUCCESS", key: value}))
        };
        let registered = self
            .endpoint
            .session(id)
            .is_some_and(|session| session.registered);
        vec![match (request.function, params["syncFileName"].as_str()) {
            (Function::REGISTER_APP_INTERFACE, _) => return accept_registration(request).to_vec(),
            _ if !registered => request.result("APPLICATION_NOT_REGISTERED"),
            (Function::PUT_FILE, Some(name))
                if name.len() <= MAX_FILES && self.files.len() < MAX_FILES =>
            {
                self.files.insert(name.to_owned());
                success(
                    "info",
                    json!(summary(request.bulk.len(), crc32fast::hash(&request.bulk))),
                )
            }
            (Function::PUT_FILE, _) => request.result("INVALID_DATA"),
            (Function::LIST_FILES, _) => success("filenames", json!(self.files)),
            _ => request.result("SUCCESS"),
        }]
    }
}

fn summary(bytes: usize, crc: u32) -> String {
    format!("{bytes} bytes, CRC-32 {crc:08x}")
}

impl Adapter for HeadUnit {
    fn link_up(&mut self, _: &mut NodeTable, link: LinkId) {
        self.endpoint.add_transport(Transport(link.0));
    }

    fn link_down(&mut self, table: &mut NodeTable, link: LinkId, _: &str) {
        self.endpoint.remove_transport(Transport(link.0));
        self.drain(table);
    }

    fn link_input(&mut self, table: &mut NodeTable, link: LinkId, bytes: &[u8]) {
        self.endpoint
            .handle_input(table.now, Transport(link.0), bytes);
        self.drain(table);
    }

    fn poll_transmit(&mut self, _: &mut NodeTable, link: LinkId) -> Option<Vec<u8>> {
        self.endpoint.poll_transmit(Transport(link.0))
    }

    fn uses_link(&self, link: LinkId) -> bool {
        self.endpoint.is_used(Transport(link.0))
    }

    fn poll_timeout(&self) -> Option<Duration> {
        self.endpoint.poll_timeout()
    }

    fn handle_timeout(&mut self, table: &mut NodeTable) {
        self.endpoint.handle_timeout(table.now);
        self.drain(table);
    }
}
