//! The audio and video nodes. Connecting to an application's node starts the service, and closing
//! the connection ends it.

use super::Sdl;
use crate::adapter::Refusal;
use crate::client::NodeKind;
use crate::node_table::NodeTable;
use crate::{ClientId, ResponseLine, Spec};
use sdl::{Ending, Params, Service, SessionId, Value};
use serde_json::json;
use std::collections::BTreeMap;
use std::time::Duration;

pub(super) const SERVICES: [Service; 2] = [Service::Audio, Service::Video];
/// The most messages and bytes that one stream may have queued before its writer blocks.
const WINDOW: (usize, usize) = (32, 128 << 10);

#[derive(Debug)]
struct Writer {
    client: ClientId,
    bytes: u64,
    ending: bool,
}

#[derive(Debug)]
pub(super) struct Media {
    video: Params,
    writers: BTreeMap<(SessionId, Service), Writer>,
}

/// Returns a node's name: `audio` or `video` for session 1, `audio2` or `video2` for session 2, and
/// so on.
pub(super) fn node(service: Service, number: u8) -> String {
    if number == 1 {
        service.name().to_owned()
    } else {
        format!("{}{number}", service.name())
    }
}

impl Media {
    pub fn new(spec: &Spec) -> Result<Self, String> {
        let size = |word: &str| {
            let side = |side: &str| side.parse::<u16>().ok().map(|side| Value::I32(side.into()));
            let sides = word
                .split_once(['x', 'X'])
                .and_then(|(w, h)| side(w).zip(side(h)));
            sides.ok_or("expected WIDTHxHEIGHT".to_owned())
        };
        let mut video = Params::default()
            .with("videoProtocol", "RAW")
            .with("videoCodec", "H264");
        if let Some((width, height)) = spec.option("video", size)? {
            video = video.with("width", width).with("height", height);
        }
        Ok(Self {
            video,
            writers: BTreeMap::new(),
        })
    }

    pub fn add_nodes(table: &mut NodeTable, number: u8, kind: NodeKind) {
        for service in SERVICES {
            table.add_node(&node(service, number), kind);
        }
    }

    pub fn remove_nodes(table: &mut NodeTable, number: u8, why: &str) {
        for service in SERVICES {
            table.remove_node(&node(service, number), why);
        }
    }
}

impl Sdl {
    pub(super) fn stream_data(
        &mut self,
        table: &mut NodeTable,
        client: ClientId,
        node: &str,
        data: &[u8],
        last: bool,
    ) -> Result<(), Refusal> {
        let service = if node.starts_with(Service::Audio.name()) {
            Service::Audio
        } else {
            Service::Video
        };
        let now = table.now;
        let id = self.session(node[service.name().len()..].parse().unwrap_or(1))?;
        let Some(writer) = self.media.writers.get_mut(&(id, service)) else {
            self.rejoin_secondary(table, id);
            if self
                .apps
                .as_ref()
                .is_some_and(|apps| apps.is_joining(now, id))
            {
                return Err(Refusal::NotReady(
                    "the secondary transport is not registered".to_owned(),
                ));
            }
            let params = if service == Service::Video {
                &self.media.video
            } else {
                &Params::default()
            };
            self.endpoint.start_service(now, id, service, params)?;
            self.media.writers.insert(
                (id, service),
                Writer {
                    client,
                    bytes: 0,
                    ending: false,
                },
            );
            return Err(Refusal::Full);
        };
        let (messages, bytes) = self.endpoint.queued(id, service);
        let running = self
            .endpoint
            .session(id)
            .and_then(|s| s.stream_transport(service))
            .is_some();
        match (writer.client == client, writer.ending) {
            (true, true) => return Ok(()),
            (false, true) => return Err(Refusal::Full),
            (false, false) => {
                return Err(Refusal::Error(ResponseLine::error(
                    "EBUSY",
                    "another client is writing",
                )));
            }
            _ if !running || messages >= WINDOW.0 || bytes >= WINDOW.1 => {
                return Err(Refusal::Full);
            }
            _ => {}
        }
        if !data.is_empty() {
            self.endpoint.send_media(id, service, data.to_vec())?;
            writer.bytes += data.len() as u64;
        }
        if last {
            self.writer_left(now, client);
        }
        Ok(())
    }

    pub(super) fn writer_left(&mut self, now: Duration, client: ClientId) {
        for (&(id, service), writer) in &mut self.media.writers {
            if writer.client == client && !std::mem::replace(&mut writer.ending, true) {
                // If the request cannot be queued, its timeout still ends the service.
                let _ = self.endpoint.end(now, id, service);
            }
        }
    }

    pub(super) fn stream_ended(
        &mut self,
        table: &mut NodeTable,
        id: SessionId,
        service: Service,
        why: &Ending,
    ) {
        if let Some(writer) = self.media.writers.remove(&(id, service)) {
            let last = match why {
                Ending::Asked if writer.ending => ResponseLine::ok(json!({"bytes": writer.bytes})),
                Ending::Refused(_) => ResponseLine::error("ECONNREFUSED", why),
                Ending::Timeout => ResponseLine::error("ETIMEDOUT", why),
                _ => ResponseLine::error("ECONNRESET", why),
            };
            table.close(writer.client, &last);
        } else if self.apps.is_none() {
            table.hang_up("the stream has ended", |client| {
                client.node == node(service, id.0)
            });
        }
    }
}
