//! Two ends of a CHPP, nRF RPC or SmartDeviceLink link under virtual time, with clients that say
//! anything and a wire that forges, damages and loses frames.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rpbridge_peers::{Action, ClientId, LinkId, Peer, Spec};

use crate::Script;

const LINK: LinkId = LinkId(1);

/// What a target says about its protocol.
pub struct Subject {
    /// Pairs of links. The far end is a simulated peer where it is `None`.
    pub links: &'static [(&'static str, Option<&'static str>)],
    /// How lines start.
    pub lines: &'static [&'static str],
    /// Any frame that passes the framing's checks, which the fuzzer could not guess.
    pub forge: fn(&mut Script) -> Vec<u8>,
    /// Whether these bytes are exactly one sound frame.
    pub is_frame: fn(&[u8]) -> bool,
    /// A node, a line, and part of the answer that a working link to a simulated peer gives.
    pub probe: [&'static str; 3],
}

struct End {
    peer: Peer,
    nodes: BTreeSet<String>,
    /// Each with its node, and what it has been sent.
    clients: BTreeMap<ClientId, (String, Vec<u8>)>,
}

impl End {
    fn new(peer: Peer) -> Self {
        Self {
            peer,
            nodes: BTreeSet::new(),
            clients: BTreeMap::new(),
        }
    }

    /// Does the daemon's part for nodes and clients.
    fn serve(&mut self, now: Duration) {
        while let Some(action) = self.peer.poll_action() {
            match action {
                Action::AddNode(name) => {
                    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_-".contains(&byte);
                    assert!(name.bytes().all(plain) && name != "monitor", "{name:?}");
                    assert!((1..32).contains(&name.len()) && self.nodes.insert(name));
                }
                Action::RemoveNode(name) => assert!(self.nodes.remove(&name)),
                Action::Log(text) => assert!(!text.contains(char::is_control), "{text:?}"),
                Action::Connect(link, _) => self.peer.link_down(now, link, "refused"),
                Action::Disconnect(_) => {}
            }
        }
        self.clients.retain(|id, (node, said)| {
            let start = said.len();
            while let output @ [_, ..] = self.peer.client_output(*id) {
                said.extend(output);
                self.peer.client_written(*id, output.len());
            }
            if !node.starts_with("audio") && !node.starts_with("video") {
                let text = str::from_utf8(&said[start..]).unwrap();
                assert!(
                    !text.contains(|c: char| c.is_control() && c != '\n'),
                    "{text:?}"
                );
            }
            let done = self.peer.is_done(*id, false);
            if done {
                self.peer.client_closed(now, *id);
            }
            !done
        });
    }

    fn client(&self, script: &mut Script) -> Option<ClientId> {
        let index = usize::from(script.u8()).checked_rem(self.clients.len())?;
        self.clients.keys().nth(index).copied()
    }
}

struct Rig<'a> {
    subject: &'a Subject,
    ends: [End; 2],
    now: Duration,
    last_client: u64,
}

impl Rig<'_> {
    fn frame(&mut self, side: usize) -> Option<Vec<u8>> {
        let end = &mut self.ends[side];
        end.peer.advance(self.now);
        let frame = end.peer.poll_transmit(self.now, LINK);
        end.serve(self.now);
        frame.inspect(|frame| assert!((self.subject.is_frame)(frame), "we wrote {frame:02x?}"))
    }

    fn receive(&mut self, side: usize, bytes: &[u8]) {
        self.ends[side].peer.link_input(self.now, LINK, bytes);
    }

    fn carry(&mut self, side: usize) -> bool {
        let frame = self.frame(side);
        frame.map(|frame| self.receive(1 - side, &frame)).is_some()
    }

    /// Carries frames until both ends rest. A timer that stays due would make the daemon spin.
    fn settle(&mut self) {
        for _ in 0..100_000 {
            let moved = self.carry(0) | self.carry(1);
            if !moved && self.next_timer().is_none_or(|at| at > self.now) {
                return;
            }
        }
        panic!("the link never rests");
    }

    fn next_timer(&self) -> Option<Duration> {
        self.ends
            .iter()
            .filter_map(|end| end.peer.poll_timeout())
            .min()
    }

    fn wait(&mut self, span: Duration) {
        let end = self.now + span;
        self.settle();
        while self.now < end {
            self.now = self.next_timer().map_or(end, |at| at.min(end));
            self.settle();
        }
    }

    fn open(&mut self, side: usize, node: &str) -> ClientId {
        self.last_client += 1;
        let (id, end) = (ClientId(self.last_client), &mut self.ends[side]);
        end.peer.client_open(id, node);
        end.clients.insert(id, (node.to_owned(), Vec::new()));
        id
    }

    fn plug(&mut self) {
        self.ends
            .iter_mut()
            .for_each(|end| end.peer.link_up(self.now, LINK));
    }

    fn step(&mut self, step: u8, script: &mut Script) -> Option<()> {
        let side = usize::from(step & 1);
        let end = &mut self.ends[side];
        match step >> 1 & 15 {
            0 | 1 => {
                let index = usize::from(script.u8()).checked_rem(end.nodes.len())?;
                let node = end.nodes.iter().nth(index)?.clone();
                self.open(side, &node);
            }
            kind @ 2..=6 => {
                let id = end.client(script).filter(|id| end.peer.wants_input(*id))?;
                let start = script.pick(self.subject.lines).as_bytes();
                let line = match kind {
                    2 => script.bytes(),
                    3 => [start, &script.bytes(), b"\n"].concat(),
                    _ => [start, b"\n"].concat(),
                };
                end.peer.client_input(id, &line);
            }
            7 => {
                let id = end.client(script)?;
                end.clients.remove(&id);
                end.peer.client_closed(self.now, id);
            }
            8 => self.receive(side, &script.bytes()),
            9 | 10 => self.receive(side, &(self.subject.forge)(script)),
            11 => {
                let mut frame = self.frame(side)?;
                let at = usize::from(script.u8()) % frame.len();
                frame[at] ^= script.u8();
                self.receive(1 - side, &frame);
            }
            12 => _ = self.frame(side),
            13 => self.wait(Duration::from_millis(script.pick(&[1, 60, 1100, 11_000]))),
            14 => self.settle(),
            _ if step & 32 == 0 => _ = self.carry(side),
            // One end restarts, and the other sees no lost link.
            _ => {
                end.peer.link_down(self.now, LINK, "unplugged");
                end.peer.link_up(self.now, LINK);
            }
        }
        self.ends[side].peer.advance(self.now);
        Some(())
    }

    fn works(&mut self) -> bool {
        let [node, line, answer] = self.subject.probe;
        let id = self.open(0, node);
        self.ends[0]
            .peer
            .client_input(id, format!("{line}\n").as_bytes());
        self.wait(Duration::from_secs(12));
        let said = self.ends[0].clients.get(&id);
        said.is_some_and(|(_, said)| String::from_utf8_lossy(said).contains(answer))
    }
}

/// Runs `data` as a script. Nothing may panic, spin, print a control character or name a node
/// badly, and a link to a simulated peer must work again once the wire is left alone.
pub fn run(subject: &Subject, data: &[u8]) {
    let mut script = Script(data);
    let (near, far) = script.pick(subject.links);

    let near: Spec = near.parse().unwrap();
    let text = String::from_utf8_lossy(script.0);
    _ = format!("{}:{text}", near.protocol.name()).parse::<Spec>();

    let far_end = match far {
        Some(far) => Peer::new(&far.parse().unwrap()),
        None => Peer::simulated(&near.simulated_end()),
    };
    let mut rig = Rig {
        subject,
        ends: [Peer::new(&near), far_end].map(|peer| End::new(peer.unwrap())),
        now: Duration::ZERO,
        last_client: 0,
    };
    rig.plug();
    if script.u8() % 4 != 3 {
        rig.settle();
    }
    for _ in 0..200 {
        let Some(step) = script.step() else { break };
        rig.step(step, &mut script);
    }
    for end in &mut rig.ends {
        let clients = std::mem::take(&mut end.clients);
        clients
            .into_keys()
            .for_each(|id| end.peer.client_closed(rig.now, id));
    }
    rig.settle();
    assert!(
        far.is_some() || (0..20).any(|_| rig.works()),
        "the link has stopped for good"
    );
}
