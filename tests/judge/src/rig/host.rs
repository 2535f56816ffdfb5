//! A hub with its own clients, and with further hubs as its guests.

use fastrand::Rng;
use rpbridge::Micros;
use rpbridge::protocol::guest::{Context, Guest, Step};
use rpbridge::protocol::hub::{ClientId, Delivery, Hub};
use rpbridge::protocol::session::Config;
use rpbridge::turns::RoundRobin;

use super::client::Client;
use crate::Record;

const MAX_MEMBERS: usize = 8;

/// A host on top of another, as a program is on top of the daemon.
struct Upper {
    host: Host,
    guest: Box<Guest<Vec<u8>>>,
    /// Bytes from the guest that the upper host has not read.
    replies: Vec<u8>,
}

enum Member {
    Client(ClientId, Client),
    Upper(Upper),
}

pub(super) struct Host {
    hub: Box<Hub<Vec<u8>, MAX_MEMBERS>>,
    /// Bytes for the device, or for the guest below.
    pub out: Vec<u8>,
    /// The members, by the index of their ids.
    members: Vec<Member>,
    turns: RoundRobin,
}

fn new_hub() -> Box<Hub<Vec<u8>, MAX_MEMBERS>> {
    Box::new(Hub::new(Vec::new(), Vec::new(), Vec::new(), Vec::new()))
}

fn new_guest() -> Box<Guest<Vec<u8>>> {
    Box::new(Guest::new(Vec::new(), Vec::new()))
}

fn deliver_to(members: &mut [Member]) -> impl FnMut(ClientId, Delivery<'_>) {
    |id, delivery| match &mut members[id.index()] {
        Member::Client(_, client) => client.port.deliver(delivery),
        Member::Upper(upper) => upper.guest.deliver(delivery, true, &mut upper.replies),
    }
}

impl Upper {
    fn connect(&mut self, id: ClientId, now: Micros) {
        self.guest = new_guest();
        self.guest.bind(id);
        self.replies.clear();
        self.host.restart(now);
    }
}

impl Host {
    pub fn new(clients: usize, uppers: Vec<Self>) -> Self {
        let clients = (0..clients).map(|_| Member::Client(ClientId::NOBODY, Client::new()));
        let uppers = uppers.into_iter().map(|host| Upper {
            host,
            guest: new_guest(),
            replies: Vec::new(),
        });
        let mut host = Self {
            hub: new_hub(),
            out: Vec::new(),
            members: clients.chain(uppers.map(Member::Upper)).collect(),
            turns: RoundRobin::default(),
        };
        host.restart(0);
        host
    }

    /// Hangs up on all members and starts a new hub, without a word to the device.
    pub fn restart(&mut self, now: Micros) {
        (self.hub, self.turns) = (new_hub(), RoundRobin::default());
        self.hub.allow_deferral();
        self.out.clear();
        let nonce = (u128::from(now) << 32).to_le_bytes();
        self.hub.start(Config::DEFAULT, nonce, now, &mut self.out);
        for member in &mut self.members {
            let id = self.hub.join().expect("the hub has room for its members");
            match member {
                Member::Client(own_id, client) => {
                    *own_id = id;
                    client.hang_up();
                }
                Member::Upper(upper) => upper.connect(id, now),
            }
        }
    }

    /// Says HELLO again, as after a USB reset.
    pub fn resume(&mut self, now: Micros) {
        self.out.clear();
        let deliver = &mut deliver_to(&mut self.members);
        self.hub.resume(now, &mut self.out, deliver);
    }

    /// Picks a member, here or further up. A client is killed or drops its job, and an upper host is
    /// killed or says HELLO again.
    pub fn disturb(&mut self, now: Micros, rng: &mut Rng, records: &mut Vec<Record>) {
        let index = rng.usize(..self.members.len());
        match &mut self.members[index] {
            Member::Client(_, client) if client.can_cancel() && rng.bool() => {
                client.cancel(records)
            }
            Member::Client(id, client) => {
                client.hang_up();
                client.cancel(records);
                *id = self.hub.renew(*id, now, &mut self.out);
            }
            Member::Upper(upper) if rng.bool() => upper.host.disturb(now, rng, records),
            Member::Upper(upper) if rng.bool() => upper.host.resume(now),
            Member::Upper(upper) => {
                upper.connect(self.hub.renew(upper.guest.id(), now, &mut self.out), now);
            }
        }
    }

    /// Visits the clients of this host and of those above it, and says whether their hub is open.
    pub fn each_client(&mut self, visit: &mut impl FnMut(&mut Client, bool)) {
        for member in &mut self.members {
            match member {
                Member::Client(_, client) => visit(client, self.hub.is_open()),
                Member::Upper(upper) => upper.host.each_client(visit),
            }
        }
    }

    pub fn has_ended(&self) -> bool {
        self.hub.session().fault().is_some()
    }

    /// When this host or one above it next has something to do.
    pub fn next_wakeup(&self, now: Micros) -> Option<Micros> {
        let members = self.members.iter().filter_map(|member| match member {
            Member::Client(_, client) => client.alarm(),
            Member::Upper(upper) if upper.replies.is_empty() => upper.host.next_wakeup(now),
            Member::Upper(_) => Some(now),
        });
        members.chain(self.hub.poll_timeout()).min()
    }

    /// Takes bytes from below, and lets every member act. Returns whether any did.
    pub fn turn(
        &mut self,
        input: &[u8],
        now: Micros,
        rng: &mut Rng,
        records: &mut Vec<Record>,
    ) -> bool {
        let Self {
            hub,
            out,
            members,
            turns,
        } = self;
        hub.handle_input(input, now, out, &mut deliver_to(members));
        if hub.poll_timeout().is_some_and(|at| now >= at) {
            hub.handle_timeout(now, out, &mut deliver_to(members));
        }
        let mut acted = !input.is_empty();
        for (index, member) in members.iter_mut().enumerate() {
            match member {
                Member::Client(_, client) => client.poll(now, records),
                // The scheduler does not run every program in every turn.
                Member::Upper(_) if rng.u8(..4) == 0 => acted = true,
                Member::Upper(upper) => {
                    let replies = std::mem::take(&mut upper.replies);
                    acted |= upper.host.turn(&replies, now, rng, records);
                    if upper.host.has_ended() {
                        upper.connect(hub.renew(upper.guest.id(), now, out), now);
                    }
                }
            }
            turns.join(index);
        }
        if !hub.is_open() || hub.session().fault().is_some() {
            return acted;
        }
        turns.run(hub, usize::MAX, |hub, index| {
            let step = match &mut members[index] {
                Member::Client(id, client) => client.port.step(hub, *id, now, out),
                Member::Upper(upper) => {
                    let mut input = &upper.host.out[..];
                    let cx = &mut Context {
                        hub,
                        now,
                        to_device: out,
                        to_client: &mut upper.replies,
                    };
                    let step = upper.guest.step(&mut input, cx);
                    let taken = upper.host.out.len() - input.len();
                    upper.host.out.drain(..taken);
                    step
                }
            };
            acted |= step == Step::Progress;
            step
        });
        acted
    }
}
