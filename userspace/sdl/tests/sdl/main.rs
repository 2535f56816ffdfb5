//! SmartDeviceLink against recorded bytes, and against itself.

mod bad_input;
mod behaviour;
mod replay;
#[path = "../../../../tests/golden/peers/transcript.rs"]
mod transcript;

use sdl::frame::{Header, MAX_MTU, Scan, scan};
use sdl::{Config, Endpoint, Event, Role, Rpc, SessionId, Transport};
use std::time::Duration;

const WIRE: Transport = Transport(0);
const NOW: Duration = Duration::ZERO;
const FIRST: SessionId = SessionId(1);

fn events(endpoint: &mut Endpoint) -> Vec<Event> {
    std::iter::from_fn(|| endpoint.poll_event()).collect()
}

fn frame(bytes: &[u8]) -> (Header, &[u8]) {
    match scan(bytes, MAX_MTU) {
        Scan::Frame(header, payload) => (header, payload),
        other => panic!("{other:?}"),
    }
}

fn endpoint(role: Role, config: Config) -> Endpoint {
    let mut endpoint = Endpoint::new(role, config);
    endpoint.add_transport(WIRE);
    endpoint
}

struct Pair {
    app: Endpoint,
    head: Endpoint,
}

impl Pair {
    /// Two ends with a registered session.
    fn new(app: Config, head: Config) -> Self {
        let mut pair = Self {
            app: endpoint(Role::Application, app),
            head: endpoint(Role::HeadUnit, head),
        };
        pair.register();
        pair
    }

    fn register(&mut self) -> Vec<Event> {
        self.app.start_session(NOW, WIRE).unwrap();
        self.settle();
        let seen = events(&mut self.app);
        let Event::SessionStarted(id) = seen[0] else {
            panic!("{seen:?}")
        };
        self.app
            .send_rpc(id, &Rpc::registration(1, "Radio", "7"))
            .unwrap();
        self.settle();
        let Some(Event::Rpc(_, request)) = events(&mut self.head).pop() else {
            panic!()
        };
        assert_eq!(request.params().unwrap()["appName"], "Radio");
        self.head.send_rpc(id, &request.result("SUCCESS")).unwrap();
        self.settle();
        assert_eq!(events(&mut self.app)[0], Event::Registered(id));
        assert_eq!(events(&mut self.head), [Event::Registered(id)]);
        seen
    }

    /// Carries frames until none is left, and returns the application's headers.
    fn settle(&mut self) -> Vec<Header> {
        let mut headers = Vec::new();
        loop {
            let mut any = false;
            for transport in [WIRE, Transport(1)] {
                if let Some(bytes) = self.app.poll_transmit(transport) {
                    headers.push(frame(&bytes).0);
                    self.head.handle_input(NOW, transport, &bytes);
                    any = true;
                }
                if let Some(bytes) = self.head.poll_transmit(transport) {
                    self.app.handle_input(NOW, transport, &bytes);
                    any = true;
                }
            }
            if !any {
                return headers;
            }
        }
    }
}
