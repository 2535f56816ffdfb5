//! Opens a peer's links, moves their bytes, and reopens them when they are lost.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;

use mio::event::Event;
use mio::net::UnixStream;
use rpbridge::{Error, Micros, Result, now};
use rpbridge_peers::{LinkId, Peer, Spec};

use super::link::{Link, NewLink};
use super::source::{self, Dialler, Listener};
use super::{LINK_KEYS, clock};
use crate::{Retry, Scope};

/// The most connections to one listening head unit.
const MAX_LINKS: usize = 16;
/// The keys of the listeners come before those of the links.
const FIRST_KEY: usize = 2;
/// How many bytes one link may read, and write, in one turn.
const BUDGET: usize = 64 << 10;
/// A link that lasts this long counts as a success, which resets the retry delay.
const STABLE_AFTER: Micros = 2_000_000;
/// How often a peer's timers run while it cannot write, and a failed accept is tried again.
const TICK: Micros = 20_000;

struct Entry {
    id: LinkId,
    link: Link,
    /// When the link was reported to the peer as open.
    since: Option<Micros>,
    /// Whether this is the spec's own link, which is reopened when it is lost.
    dialled: bool,
}

pub(super) struct Links {
    scope: Scope,
    pub spec: Spec,
    tapped: bool,
    dialler: Option<Dialler>,
    /// Each listener, with the time at which to accept from it next.
    listeners: Vec<(Listener, Option<Micros>)>,
    entries: BTreeMap<usize, Entry>,
    last_id: u32,
    retry: Retry,
    /// The attempts that are left before the start counts as failed.
    first_attempts: usize,
    /// Why the start failed.
    pub failure: Option<Error>,
    buffer: Box<[u8]>,
}

impl Links {
    pub fn new(
        scope: Scope,
        mut spec: Spec,
        sim_socket: Option<UnixStream>,
        tapped: bool,
    ) -> Result<Self> {
        let (dialler, first) = if spec.listen {
            (None, Some(Listener::bind(&mut spec)?))
        } else {
            (Some(Dialler::new(&spec, sim_socket)?), None)
        };
        let second = spec
            .secondary
            .as_mut()
            .map(Listener::bind_tcp)
            .transpose()?;
        let mut listeners = Vec::new();
        for (key, mut listener) in first.into_iter().chain(second).enumerate() {
            listener.register(&scope, key)?;
            listeners.push((listener, None));
        }
        Ok(Self {
            scope,
            spec,
            tapped,
            first_attempts: dialler.as_ref().map_or(0, Dialler::address_count),
            dialler,
            listeners,
            entries: BTreeMap::new(),
            last_id: 0,
            retry: Retry::default(),
            failure: None,
            buffer: vec![0; BUDGET].into(),
        })
    }

    pub fn event(&mut self, key: usize, event: &Event) {
        if let Some((_, due)) = self.listeners.get_mut(key) {
            *due = Some(0);
        } else if let Some(entry) = self.entries.get_mut(&key) {
            entry.link.ready(event);
        }
    }

    pub fn is_starting(&self) -> bool {
        self.first_attempts > 0
    }

    pub fn is_blocked(&self) -> bool {
        self.entries.values().any(|entry| entry.link.is_blocked())
    }

    /// Opens no more links.
    pub fn stop(&mut self) {
        (self.dialler, self.first_attempts) = (None, 0);
        self.listeners.clear();
    }

    fn dial_at(&self) -> Option<Micros> {
        let needed = self.dialler.is_some() && !self.entries.values().any(|entry| entry.dialled);
        if needed { Some(self.retry.at()) } else { None }
    }

    /// Returns the earliest deadline of the links, the listeners and the peer.
    pub fn deadline(&self, peer: &Peer) -> Option<Micros> {
        let timer = peer
            .poll_timeout()
            .map(|at| at.as_nanos().div_ceil(1000) as Micros);
        // A resend that is due stays due until the link can take it.
        let timer = timer.map(|at| {
            if self.is_blocked() {
                at.max(now() + TICK)
            } else {
                at
            }
        });
        let links = self.entries.values().map(|entry| entry.link.deadline());
        let listeners = self.listeners.iter().map(|(_, due)| *due);
        links
            .chain(listeners)
            .chain([timer, self.dial_at()])
            .flatten()
            .min()
    }

    /// Opens the links that are due, and reads from all. Returns whether it made progress.
    pub fn receive(&mut self, peer: &mut Peer) -> bool {
        if self.dial_at().is_some_and(|at| now() >= at)
            && let Some(dialler) = &mut self.dialler
        {
            let (opened, id) = (dialler.dial(&self.spec), self.next_id());
            self.add(peer, id, opened, true);
        }
        for index in 0..self.listeners.len() {
            self.accept(peer, index);
        }
        self.for_each_link(peer, |links, peer, key| links.read(peer, key))
    }

    /// Writes to all links. Returns whether it made progress.
    pub fn transmit(&mut self, peer: &mut Peer) -> bool {
        self.for_each_link(peer, |links, peer, key| match links.entries.get_mut(&key) {
            Some(Entry {
                id,
                link,
                since: Some(_),
                ..
            }) => link.write(BUDGET, || peer.poll_transmit(clock(), *id)),
            _ => Ok(false),
        })
    }

    pub fn connect(&mut self, peer: &mut Peer, id: LinkId, address: SocketAddr) {
        self.add(peer, id, source::connect(address), false);
    }

    /// Closes a link that the peer has no more use for, unless it is the spec's own.
    pub fn disconnect(&mut self, peer: &mut Peer, id: LinkId) {
        if let Some((&key, _)) = self
            .entries
            .iter()
            .find(|(_, entry)| entry.id == id && !entry.dialled)
        {
            self.entries.remove(&key);
            peer.link_down(clock(), id, "no longer needed");
        }
    }

    fn for_each_link(
        &mut self,
        peer: &mut Peer,
        work: impl Fn(&mut Self, &mut Peer, usize) -> io::Result<bool>,
    ) -> bool {
        let mut progressed = false;
        for key in self.entries.keys().copied().collect::<Vec<_>>() {
            match work(self, peer, key) {
                Ok(progress) => progressed |= progress,
                Err(error) => {
                    self.handle_loss(peer, key, &error);
                    progressed = true;
                }
            }
        }
        progressed
    }

    fn read(&mut self, peer: &mut Peer, key: usize) -> io::Result<bool> {
        let Some(entry) = self.entries.get_mut(&key) else {
            return Ok(false);
        };
        if !entry.link.is_connected()? {
            return Ok(false);
        } else if entry.since.is_none() {
            entry.since = Some(now());
            let name = if entry.dialled {
                self.spec.to_string()
            } else {
                format!("{} #{}", self.spec, entry.id.0)
            };
            if self.tapped {
                entry.link.tap = Some(self.scope.traffic().tap(self.spec.protocol.name(), &name));
                tracing::info!("{name}: link open");
            }
            self.first_attempts = 0;
            peer.link_up(clock(), entry.id);
        }
        if !peer.wants_link_input(clock(), entry.id) {
            return Ok(false);
        }
        let bytes = entry.link.read(&mut self.buffer)?;
        if !bytes.is_empty() {
            peer.link_input(clock(), entry.id, bytes);
        }
        Ok(!bytes.is_empty())
    }

    fn accept(&mut self, peer: &mut Peer, index: usize) {
        let (listener, due) = &mut self.listeners[index];
        if due.is_none_or(|at| now() < at) {
            return;
        }
        let opened = match listener.accept() {
            Ok(opened) => opened,
            Err(error) => {
                *due = match error.kind() {
                    io::ErrorKind::WouldBlock => None,
                    _ => Some(now() + TICK),
                };
                return;
            }
        };
        if !self.spec.takes_many_links() {
            let replaced = io::Error::other("another peer has connected");
            while let Some(&key) = self.entries.keys().next() {
                self.handle_loss(peer, key, &replaced);
            }
        } else if self.entries.len() >= MAX_LINKS {
            let idle = self
                .entries
                .iter()
                .filter(|(_, e)| !e.dialled && !peer.uses_link(e.id));
            let Some((&key, _)) = idle.min_by_key(|(_, entry)| entry.id) else {
                return self.retry.failed(
                    &self.spec,
                    format_args!("turned a connection away: there are {MAX_LINKS}"),
                );
            };
            self.handle_loss(
                peer,
                key,
                &io::Error::other("it had no session, and another needs its place"),
            );
        }
        let id = self.next_id();
        self.add(peer, id, Ok(opened), false);
    }

    /// The upper half of the ids is left to the peer.
    fn next_id(&mut self) -> LinkId {
        self.last_id = self.last_id % (u32::MAX / 2) + 1;
        LinkId(self.last_id)
    }

    fn add(&mut self, peer: &mut Peer, id: LinkId, opened: Result<NewLink>, dialled: bool) {
        let key = (FIRST_KEY..LINK_KEYS)
            .find(|key| !self.entries.contains_key(key))
            .unwrap_or(FIRST_KEY);
        let register =
            |opened| Link::new(opened, &self.scope, key).map_err(|e| Error::io("cannot poll", &e));
        match opened.and_then(register) {
            Ok(link) => {
                _ = self.entries.insert(
                    key,
                    Entry {
                        id,
                        link,
                        since: None,
                        dialled,
                    },
                )
            }
            Err(error) => self.failed(peer, id, dialled, error),
        }
    }

    fn handle_loss(&mut self, peer: &mut Peer, key: usize, error: &io::Error) {
        let Some(Entry {
            id,
            link,
            since,
            dialled,
        }) = self.entries.remove(&key)
        else {
            return;
        };
        link.abandon();
        if dialled && since.is_some_and(|since| now() >= since + STABLE_AFTER) {
            self.retry.succeeded();
        }
        let error = if since.is_some() {
            Error::io("the link was lost", error)
        } else {
            source::cannot_connect(error)
        };
        self.failed(peer, id, dialled, error);
    }

    fn failed(&mut self, peer: &mut Peer, id: LinkId, dialled: bool, error: Error) {
        peer.link_down(clock(), id, &error.to_string());
        if !dialled {
            return tracing::info!("{} #{}: {error}", self.spec, id.0);
        } else if self.dialler.is_some() {
            self.retry.failed(&self.spec, &error);
        }
        if self.first_attempts == 1 {
            self.failure = Some(error);
        }
        self.first_attempts = self.first_attempts.saturating_sub(1);
    }
}
