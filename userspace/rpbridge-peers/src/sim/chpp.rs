//! A simulated CHPP peripheral with WWAN, WiFi, GNSS and an echo service.

use crate::adapter::{Adapter, chpp::config};
use crate::node_table::NodeTable;
use crate::{LinkId, Spec};
use chpp::{
    Config, Descriptor, Endpoint, Error, Event, Handle, Role, Service, Standard, Status, Uuid,
    Version,
};
use std::time::Duration;

const ECHO: Handle = Handle(0x13);
/// Drawn at random for this simulator.
const ECHO_UUID: Uuid = Uuid(0x6b1f0c52_93d4_4e07_a8c6_5d2e7f41b930);
/// Answers with the request's bytes.
const REPEAT: u16 = 1;
/// Answers, then sends the same request to the client, and notifies the client of the response.
const ASK_BACK: u16 = 2;

pub(super) struct Chip {
    config: Config,
    endpoint: Option<Endpoint>,
}

impl Chip {
    pub fn new(spec: &Spec) -> Result<Self, String> {
        let mut services = Standard::ALL
            .map(|standard| Service::standard(standard, 1))
            .to_vec();
        let descriptor = Descriptor {
            uuid: ECHO_UUID,
            name: "Echo".to_owned(),
            version: Version(1, 0, 0),
        };
        services.push(Service {
            descriptor,
            capabilities: None,
        });
        Ok(Self {
            config: Config {
                services,
                discover: false,
                ..config(spec)?
            },
            endpoint: None,
        })
    }
}

fn handle_event(chip: &mut Endpoint, event: Event) -> Result<(), Error> {
    match event {
        Event::Request(request) if request.handle == ECHO && request.command == REPEAT => {
            chip.respond(&request, Status::OK, request.payload.clone())
        }
        Event::Request(request) if request.handle == ECHO && request.command == ASK_BACK => {
            chip.respond(&request, Status::OK, Vec::new())?;
            chip.request(Role::Service, ECHO, ASK_BACK, request.payload)
                .map(drop)
        }
        Event::Request(request) => chip.respond(&request, Status::BAD_COMMAND, Vec::new()),
        Event::Notification(message) | Event::Response(_, message) if message.handle == ECHO => {
            chip.notify(Role::Service, ECHO, message.command, message.payload)
                .map(drop)
        }
        Event::Handleless(data) => chip.send_handleless(&data).map(drop),
        _ => Ok(()),
    }
}

impl Adapter for Chip {
    fn link_up(&mut self, table: &mut NodeTable, _: LinkId) {
        self.endpoint = Some(Endpoint::new(self.config.clone(), table.now));
    }

    fn link_down(&mut self, _: &mut NodeTable, _: LinkId, _: &str) {
        self.endpoint = None;
    }

    fn link_input(&mut self, table: &mut NodeTable, _: LinkId, bytes: &[u8]) {
        let Some(chip) = &mut self.endpoint else {
            return;
        };
        chip.handle_input(table.now, bytes);
        while let Some(event) = chip.poll_event() {
            if let Err(why) = handle_event(chip, event) {
                table.log(format_args!("dropped an answer: {why}"));
            }
        }
    }

    fn poll_transmit(&mut self, table: &mut NodeTable, _: LinkId) -> Option<Vec<u8>> {
        self.endpoint.as_mut()?.poll_transmit(table.now)
    }

    fn poll_timeout(&self) -> Option<Duration> {
        self.endpoint.as_ref()?.poll_timeout()
    }

    fn handle_timeout(&mut self, table: &mut NodeTable) {
        if let Some(chip) = &mut self.endpoint {
            chip.handle_timeout(table.now);
        }
    }
}
