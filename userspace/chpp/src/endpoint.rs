//! The application layer: transactions, notifications and the basic services.

use crate::transport::{self, Counters, Ticket, Transport};
use crate::{
    Descriptor, Error, Handle, Kind, MAX_SERVICES, Message, Role, Standard, Status, command,
};
use std::collections::{HashMap, VecDeque};
use std::time::Duration;

/// The most requests and notifications that can be pending. The rest of the transport's queue is
/// reserved for responses.
pub const MAX_PENDING: usize = 32;

/// A service that this end offers.
#[derive(Debug, Clone)]
pub struct Service {
    /// Its entry in discovery.
    pub descriptor: Descriptor,
    /// The service's capability bits. If they are set, the endpoint itself answers open, close and
    /// capabilities.
    pub capabilities: Option<u32>,
}

impl Service {
    /// Creates a standard service with these capability bits.
    pub fn standard(standard: Standard, capabilities: u32) -> Self {
        Self {
            descriptor: standard.descriptor(),
            capabilities: Some(capabilities),
        }
    }
}

/// The settings of an [`Endpoint`].
#[derive(Debug, Clone)]
pub struct Config {
    /// The settings of the transport layer.
    pub transport: transport::Config,
    /// The services that this end offers, from handle 0x10 on.
    pub services: Vec<Service>,
    /// Whether to ask for the peer's services after each reset.
    pub discover: bool,
    /// How long to wait for a response after the request has been delivered.
    pub timeout: Duration,
}

impl Default for Config {
    fn default() -> Self {
        let transport = transport::Config::default();
        Self {
            transport,
            services: Vec::new(),
            discover: true,
            timeout: Duration::from_secs(5),
        }
    }
}

/// What an [`Endpoint`] reports.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// The reset exchange is done.
    Up,
    /// The link was reset, which closes the peer's services and cancels its requests.
    Down(Error),
    /// The peer's services, from handle 0x10 on.
    Discovered(Vec<Descriptor>),
    /// The response to a request.
    Response(Ticket, Message),
    /// A notification or handleless datagram has arrived at the peer.
    Delivered(Ticket),
    /// A request got no response, or a message was not delivered.
    Failed(Ticket, Error),
    /// A request from the peer, which must be answered with [`Endpoint::respond`].
    Request(Message),
    /// A notification from the peer.
    Notification(Message),
    /// The payload of a datagram for handle 0.
    Handleless(Vec<u8>),
    /// The answer to [`Endpoint::echo`].
    Echo(Vec<u8>),
}

#[derive(Debug)]
struct Pending {
    ticket: Ticket,
    /// Sender, handle, transaction and command of the response, if one is to come.
    response: Option<(Role, Handle, u8, u16)>,
    deadline: Option<Duration>,
}

/// One end of a link: client of the peer's services, and host of its own.
#[derive(Debug)]
pub struct Endpoint {
    transport: Transport,
    config: Config,
    pending: Vec<Pending>,
    transactions: HashMap<(Role, Handle), u8>,
    /// The pending discovery request, which the endpoint sends by itself.
    discovery: Option<Ticket>,
    /// Whether to send a discovery request as soon as there is room.
    discovery_due: bool,
    events: VecDeque<Event>,
    ignored: u64,
}

impl Endpoint {
    /// Creates an endpoint, which starts by sending a reset. Services beyond [`MAX_SERVICES`] are
    /// ignored.
    pub fn new(mut config: Config, now: Duration) -> Self {
        config.services.truncate(MAX_SERVICES);
        Self {
            transport: Transport::new(config.transport.clone(), now),
            config,
            pending: Vec::new(),
            transactions: HashMap::new(),
            discovery: None,
            discovery_due: false,
            events: VecDeque::new(),
            ignored: 0,
        }
    }

    /// Whether the reset exchange is done.
    pub fn is_up(&self) -> bool {
        self.transport.is_up()
    }

    /// Whether another request or notification would be accepted.
    pub fn has_room(&self) -> bool {
        self.pending.len() < MAX_PENDING && self.transport.queued() < MAX_PENDING
    }

    /// Whether a response would be accepted.
    pub fn can_respond(&self) -> bool {
        self.transport.queued() < transport::MAX_QUEUED
    }

    /// Returns the transport's counters.
    pub fn counters(&self) -> Counters {
        self.transport.counters()
    }

    /// Returns how many datagrams were ignored because they were malformed, late or for no service,
    /// or because there was no room to answer them.
    pub fn ignored(&self) -> u64 {
        self.ignored
    }

    /// Sends a request as `from`. [`Event::Response`] or [`Event::Failed`] follows.
    ///
    /// # Errors
    ///
    /// See [`Self::send`].
    pub fn request(
        &mut self,
        from: Role,
        handle: Handle,
        command: u16,
        payload: Vec<u8>,
    ) -> Result<Ticket, Error> {
        let mut transaction = self.transactions.get(&(from, handle)).copied().unwrap_or(0);
        let key = |transaction| Some((from.other(), handle, transaction, command));
        while self
            .pending
            .iter()
            .any(|pending| pending.response == key(transaction))
        {
            transaction = transaction.wrapping_add(1);
        }
        let (kind, status) = (Kind::Request, Status::OK);
        let ticket = self.send(&Message {
            handle,
            from,
            kind,
            transaction,
            status,
            command,
            payload,
        })?;
        self.transactions
            .insert((from, handle), transaction.wrapping_add(1));
        Ok(ticket)
    }

    /// Sends a notification as `from`. [`Event::Delivered`] or [`Event::Failed`] follows.
    ///
    /// # Errors
    ///
    /// See [`Self::send`].
    pub fn notify(
        &mut self,
        from: Role,
        handle: Handle,
        command: u16,
        payload: Vec<u8>,
    ) -> Result<Ticket, Error> {
        let (kind, status) = (Kind::Notification, Status::OK);
        self.send(&Message {
            handle,
            from,
            kind,
            transaction: 0,
            status,
            command,
            payload,
        })
    }

    /// Sends a request or notification whose transaction the caller has chosen.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Busy`] unless [`Self::has_room`] is true, and otherwise the errors of
    /// [`Transport::send`].
    pub fn send(&mut self, message: &Message) -> Result<Ticket, Error> {
        let response = (
            message.from.other(),
            message.handle,
            message.transaction,
            message.command,
        );
        match message.kind {
            Kind::Request => self.track(message.encode(), Some(response)),
            Kind::Response | Kind::Notification => self.track(message.encode(), None),
        }
    }

    /// Sends `payload` after handle 0. [`Event::Delivered`] or [`Event::Failed`] follows.
    ///
    /// # Errors
    ///
    /// See [`Self::send`].
    pub fn send_handleless(&mut self, payload: &[u8]) -> Result<Ticket, Error> {
        self.track([&[Handle::NONE.0], payload].concat(), None)
    }

    /// Answers an [`Event::Request`].
    ///
    /// # Errors
    ///
    /// See [`Transport::send`].
    pub fn respond(
        &mut self,
        request: &Message,
        status: Status,
        payload: Vec<u8>,
    ) -> Result<(), Error> {
        self.transport
            .send(request.response(status, payload).encode())
            .map(drop)
    }

    /// Asks the peer's transport layer to echo `payload`. [`Event::Echo`] follows if it does.
    ///
    /// # Errors
    ///
    /// See [`Transport::echo`].
    pub fn echo(&mut self, payload: &[u8]) -> Result<(), Error> {
        self.transport.echo(payload)
    }

    fn track(
        &mut self,
        datagram: Vec<u8>,
        response: Option<(Role, Handle, u8, u16)>,
    ) -> Result<Ticket, Error> {
        if !self.has_room() {
            return Err(Error::Busy);
        }
        let ticket = self.transport.send(datagram)?;
        self.pending.push(Pending {
            ticket,
            response,
            deadline: None,
        });
        Ok(ticket)
    }

    /// Handles bytes from the link, which may be split anywhere.
    pub fn handle_input(&mut self, now: Duration, bytes: &[u8]) {
        self.transport.handle_input(now, bytes);
        self.drain_transport(now);
    }

    /// Fails the requests that have timed out.
    pub fn handle_timeout(&mut self, now: Duration) {
        let late = |pending: &mut Pending| pending.deadline.is_some_and(|at| at <= now);
        for pending in self.pending.extract_if(.., late).collect::<Vec<_>>() {
            if self.discovery == Some(pending.ticket) {
                self.discovery_due = true;
            } else {
                self.events
                    .push_back(Event::Failed(pending.ticket, Error::Timeout));
            }
        }
        self.discover();
    }

    /// Returns when to call [`Self::handle_timeout`] and [`Self::poll_transmit`].
    pub fn poll_timeout(&self) -> Option<Duration> {
        let deadlines = self.pending.iter().filter_map(|pending| pending.deadline);
        deadlines.chain(self.transport.poll_timeout()).min()
    }

    /// Returns the next packet for the link. See [`Transport::poll_transmit`].
    pub fn poll_transmit(&mut self, now: Duration) -> Option<Vec<u8>> {
        let packet = self.transport.poll_transmit(now);
        self.drain_transport(now);
        packet
    }

    /// Returns the next event.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    fn drain_transport(&mut self, now: Duration) {
        let events: Vec<_> = std::iter::from_fn(|| self.transport.poll_event()).collect();
        // Requests that arrived before the last reset must not be answered after it.
        let last_reset = events
            .iter()
            .rposition(|event| matches!(event, transport::Event::Down(_)));
        for (index, event) in events.into_iter().enumerate() {
            let current = last_reset.is_none_or(|reset| index > reset);
            match event {
                transport::Event::Up if current => {
                    self.events.push_back(Event::Up);
                    self.discovery_due = self.config.discover;
                    self.discover();
                }
                transport::Event::Up => {}
                transport::Event::Down(why) => {
                    let discovery = self.discovery.take();
                    for pending in self.pending.drain(..) {
                        if Some(pending.ticket) != discovery {
                            self.events.push_back(Event::Failed(pending.ticket, why));
                        }
                    }
                    self.events.push_back(Event::Down(why));
                }
                transport::Event::Delivered(ticket) => self.delivered(now, ticket),
                transport::Event::Datagram(datagram) => {
                    let used = self.handle_datagram(now, datagram, current).is_some();
                    self.ignored += u64::from(!used);
                }
                transport::Event::Echo(payload) => self.events.push_back(Event::Echo(payload)),
            }
        }
        self.discover();
    }

    fn discover(&mut self) {
        if self.discovery_due {
            let request = self.request(Role::Client, Handle::DISCOVERY, command::DISCOVER, vec![]);
            (self.discovery, self.discovery_due) = (request.ok(), request.is_err());
        }
    }

    fn delivered(&mut self, now: Duration, ticket: Ticket) {
        let Some(index) = self
            .pending
            .iter()
            .position(|pending| pending.ticket == ticket)
        else {
            return;
        };
        if self.pending[index].response.is_some() {
            self.pending[index].deadline = Some(now + self.config.timeout);
        } else {
            self.pending.remove(index);
            self.events.push_back(Event::Delivered(ticket));
        }
    }

    /// Returns `None` if the datagram is ignored.
    fn handle_datagram(
        &mut self,
        now: Duration,
        mut datagram: Vec<u8>,
        current: bool,
    ) -> Option<()> {
        match (Handle(*datagram.first()?), datagram.get(1)) {
            (Handle::NONE, _) => {
                self.events
                    .push_back(Event::Handleless(datagram.split_off(1)));
                return Some(());
            }
            // A loopback request needs no more of the header than handle and type.
            (Handle::LOOPBACK, Some(kind)) if kind & 0x0f == 0 && current => {
                datagram[1] = 1;
                return self.transport.send(datagram).ok().map(drop);
            }
            _ => {}
        }
        let message = Message::decode(&datagram)?;
        let offered = message
            .handle
            .index()
            .and_then(|index| self.config.services.get(index));
        let known = match message.from {
            Role::Client => offered.is_some(),
            Role::Service => message.handle.index().is_some(),
        };
        let capabilities = offered.and_then(|service| service.capabilities);
        match message.kind {
            Kind::Response => return self.handle_response(message),
            Kind::Notification if known => self.events.push_back(Event::Notification(message)),
            Kind::Request if current => match self.builtin_response(now, &message, capabilities) {
                Some(payload) => self.respond(&message, Status::OK, payload).ok()?,
                None if known => self.events.push_back(Event::Request(message)),
                None => return None,
            },
            _ => return None,
        }
        Some(())
    }

    fn builtin_response(
        &self,
        now: Duration,
        request: &Message,
        bits: Option<u32>,
    ) -> Option<Vec<u8>> {
        match (request.handle, request.command, bits) {
            _ if request.from != Role::Client => None,
            (Handle::TIMESYNC, command::GET_TIME, _) => {
                Some((now.as_nanos() as u64).to_le_bytes().to_vec())
            }
            (Handle::DISCOVERY, command::DISCOVER, _) => Some(
                self.config
                    .services
                    .iter()
                    .flat_map(|s| s.descriptor.encode())
                    .collect(),
            ),
            (_, command::OPEN | command::CLOSE, Some(_)) => Some(Vec::new()),
            (_, command::CAPABILITIES, Some(bits)) => Some(bits.to_le_bytes().to_vec()),
            _ => None,
        }
    }

    fn handle_response(&mut self, message: Message) -> Option<()> {
        let key = Some((
            message.from,
            message.handle,
            message.transaction,
            message.command,
        ));
        let index = self
            .pending
            .iter()
            .position(|pending| pending.response == key)?;
        let ticket = self.pending.remove(index).ticket;
        if self.discovery == Some(ticket) {
            self.discovery = None;
            let services = Descriptor::decode_list(&message.payload);
            self.events.push_back(Event::Discovered(services));
        } else {
            self.events.push_back(Event::Response(ticket, message));
        }
        Some(())
    }
}
