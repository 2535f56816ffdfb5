//! A CHPP, nRF RPC or SmartDeviceLink peer as a service. The protocols are behind [`Peer`]; this
//! is its I/O.

mod link;
mod links;
mod nodes;
mod serial;
mod source;

use std::time::Duration;

use mio::event::Event;
use mio::net::UnixStream;
use rpbridge::{Error, Micros, Result, now};
use rpbridge_peers::{Action, Address, Flow, Peer, Spec};

use crate::{Daemon, Scope, Service};
use links::Links;
use nodes::Nodes;

/// Keys below this belong to the links, the others to nodes and clients.
const LINK_KEYS: usize = 64;
/// How long the last frames get to leave a port with flow control, whose output is discarded when
/// it closes.
const LINGER: Micros = 100_000;

/// A callback for the result of the first attempt to open the link. It gets the link's actual
/// address.
type Report = Box<dyn FnOnce(Result<&Spec>)>;

fn clock() -> Duration {
    Duration::from_micros(now())
}

impl Daemon {
    /// Serves a peer in a folder named [`Spec::folder`], and opens its link whenever it can.
    /// `report` is called once it listens, or the first attempt has succeeded or failed.
    ///
    /// # Errors
    ///
    /// Fails if the folder's name is taken, the host is unknown, or the address cannot be
    /// listened on.
    pub fn attach_peer(
        &mut self,
        spec: &Spec,
        report: impl FnOnce(Result<&Spec>) + 'static,
    ) -> Result<()> {
        let mut sim_socket = None;
        if spec.address == Address::Sim {
            let (near, far) =
                UnixStream::pair().map_err(|e| Error::io("cannot make a socket pair", &e))?;
            self.add_peer(&spec.simulated_end(), Some(far), true, Box::new(|_| ()))?;
            sim_socket = Some(near);
        }
        self.add_peer(spec, sim_socket, false, Box::new(report))
    }

    /// Runs a simulated device on a link. It has no folder.
    ///
    /// # Errors
    ///
    /// Fails if the host is unknown or the address cannot be listened on.
    pub fn simulate_peer(
        &mut self,
        spec: &Spec,
        report: impl FnOnce(Result<&Spec>) + 'static,
    ) -> Result<()> {
        self.add_peer(spec, None, true, Box::new(report))
    }

    fn add_peer(
        &mut self,
        spec: &Spec,
        sim_socket: Option<UnixStream>,
        simulated: bool,
        report: Report,
    ) -> Result<()> {
        let make = |scope: Scope| -> Result<Box<dyn Service>> {
            // Both ends of a `sim` link are in this loop, and its bytes are captured once.
            let tapped = !(simulated && sim_socket.is_some());
            let links = Links::new(scope.clone(), spec.clone(), sim_socket, tapped)?;
            let peer = if simulated {
                Peer::simulated(&links.spec)
            } else {
                Peer::new(&links.spec)
            };
            let peer = peer.map_err(|error| Error::invalid(error.to_string()))?;
            let mut service = PeerService {
                peer,
                links,
                nodes: None,
                report: Some(report),
                busy: true,
                stop_at: None,
            };
            if !simulated {
                service.publish(scope)?;
            }
            Ok(Box::new(service))
        };
        self.add(make).map_err(|error| error.context(spec))
    }
}

struct PeerService {
    peer: Peer,
    links: Links,
    nodes: Option<Nodes>,
    report: Option<Report>,
    /// The last turn did something, so the next may find more.
    busy: bool,
    stop_at: Option<Micros>,
}

impl PeerService {
    fn publish(&mut self, scope: Scope) -> Result<()> {
        let spec = &self.links.spec;
        scope.run_dir().sweep(&format!("{}-", spec.protocol.name()));
        let mut nodes = Nodes::new(scope, &spec.folder)?;
        if !nodes.folder.path().ends_with(&spec.folder) {
            return Err(Error::invalid(format!(
                "another link has the folder {}: add name=NAME",
                spec.folder
            )));
        }
        while let Some(Action::AddNode(name)) = self.peer.poll_action() {
            nodes.add(name)?;
        }
        nodes.folder.publish()?;
        tracing::info!("{spec}: serving at {}", nodes.folder.path().display());
        self.nodes = Some(nodes);
        Ok(())
    }

    fn handle_action(&mut self, action: Action) {
        match (action, &mut self.nodes) {
            (Action::AddNode(name), Some(nodes)) => {
                if let Err(error) = nodes.add(name) {
                    tracing::warn!("{}: {error}", self.links.spec);
                }
            }
            (Action::RemoveNode(name), Some(nodes)) => nodes.remove(&name),
            (Action::AddNode(_) | Action::RemoveNode(_), None) => {}
            (Action::Connect(id, address), _) => self.links.connect(&mut self.peer, id, address),
            (Action::Disconnect(id), _) => self.links.disconnect(&mut self.peer, id),
            (Action::Log(text), _) => tracing::warn!("{}: {text}", self.links.spec),
        }
    }
}

impl Service for PeerService {
    fn event(&mut self, key: usize, event: &Event) {
        match &mut self.nodes {
            Some(nodes) if key >= LINK_KEYS => nodes.event(key, event),
            _ => self.links.event(key, event),
        }
    }

    fn turn(&mut self) {
        self.busy = self.links.receive(&mut self.peer);
        if let Some(nodes) = &mut self.nodes {
            self.busy |= nodes.receive(&mut self.peer);
        }
        self.peer.advance(clock());
        self.busy |= self.links.transmit(&mut self.peer);
        // Actions run before client output, so that a node exists before any client is told about
        // it.
        while let Some(action) = self.peer.poll_action() {
            self.handle_action(action);
            self.busy = true;
        }
        if let Some(nodes) = &mut self.nodes {
            self.busy |= nodes.transmit(&mut self.peer);
        }
        if !self.links.is_starting()
            && let Some(report) = self.report.take()
        {
            let spec = &self.links.spec;
            match self.links.failure.take() {
                Some(error) => report(Err(error.context(spec))),
                None => report(Ok(spec)),
            }
        }
    }

    fn deadline(&self) -> Option<Micros> {
        if self.busy {
            return Some(0);
        }
        let linger = if self.links.is_blocked() {
            None
        } else {
            self.stop_at
        };
        linger
            .into_iter()
            .chain(self.links.deadline(&self.peer))
            .min()
    }

    fn is_starting(&self) -> bool {
        self.links.is_starting()
    }

    fn stop(&mut self) {
        if let Some(nodes) = self.nodes.take() {
            nodes.close(&mut self.peer);
        }
        self.peer.stop(clock());
        self.links.stop();
        let linger = match self.links.spec.flow {
            Flow::Hardware => LINGER,
            Flow::None => 0,
        };
        self.stop_at = Some(now() + linger);
    }

    fn is_finished(&self) -> bool {
        self.stop_at.is_some_and(|at| now() >= at) && !self.busy && !self.links.is_blocked()
    }
}
