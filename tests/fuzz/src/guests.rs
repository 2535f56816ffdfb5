//! A hub with guests that do anything, and one bystander that keeps to the rules.

use std::collections::HashMap;

use rpbridge_protocol::guest::{Context, Guest, Step};
use rpbridge_protocol::hello::HostHello;
use rpbridge_protocol::hub::{ClientId, Delivery, Hub};
use rpbridge_protocol::session::Config;
use rpbridge_protocol::{
    Channel, Encode, ErrorFrame, Flags, Head, Micros, MsgType, Request, Response, Seq,
    write_message,
};

use crate::{Script, sound_frames};

const SEATS: usize = 4;
const BYSTANDER: usize = 0;

struct Seat {
    guest: Guest<Vec<u8>>,
    input: Vec<u8>,
    output: Vec<u8>,
    next: HashMap<Channel, Seq>,
    reading: bool,
}

impl Seat {
    fn new(id: ClientId) -> Self {
        let mut seat = Self {
            guest: Guest::new(Vec::new(), Vec::new()),
            input: Vec::new(),
            output: Vec::new(),
            next: HashMap::new(),
            reading: true,
        };
        seat.guest.bind(id);
        seat.say_hello();
        seat
    }

    fn say_hello(&mut self) {
        self.next.clear();
        let head = Head::new(MsgType::HELLO, Channel::CONTROL, Seq(0));
        self.send(head.with_flags(Flags::CBOR), &HostHello::new(b"nonce"));
    }

    /// Sends a message with its channel's next number, which it returns.
    fn send(&mut self, head: Head, payload: &(impl Encode + ?Sized)) -> Seq {
        let next = self.next.entry(head.channel).or_default();
        let seq = *next;
        *next = write_message(&mut self.input, Head { seq, ..head }, payload);
        seq
    }

    fn command(&mut self, payload: &(impl Encode + ?Sized)) -> Seq {
        self.send(
            Head::new(MsgType::CMD_REQUEST, Channel::CONTROL, Seq(0)),
            payload,
        )
    }
}

/// The host's side: a hub and its guests.
pub struct Host {
    /// The hub.
    pub hub: Box<Hub<Vec<u8>, SEATS>>,
    /// The virtual time.
    pub now: Micros,
    /// Bytes for the device.
    pub out: Vec<u8>,
    /// The device sends only true replies, so the bystander must get its own data back.
    honest_device: bool,
    seats: Vec<Seat>,
    /// The bystander's echoes that have not ended, with their data.
    open: HashMap<Seq, [u8; 4]>,
    echoes: u32,
}

impl Host {
    /// A hub that has said HELLO, and has no guest yet.
    pub fn new(honest_device: bool) -> Self {
        let mut host = Self {
            hub: Box::new(Hub::new(Vec::new(), Vec::new(), Vec::new(), Vec::new())),
            now: 0,
            out: Vec::new(),
            honest_device,
            seats: Vec::new(),
            open: HashMap::new(),
            echoes: 0,
        };
        host.hub.start(Config::DEFAULT, [7; 16], 0, &mut host.out);
        host
    }

    /// Lets one guest do what the script says.
    pub fn act(&mut self, script: &mut Script<'_>) {
        let choice = usize::from(script.u8());
        let index = choice % SEATS;
        let Some(seat) = self.seats.get_mut(index) else {
            return;
        };
        match choice / SEATS % 16 {
            _ if index == BYSTANDER => {
                self.echoes += 1;
                let data = self.echoes.to_le_bytes();
                self.open
                    .insert(seat.command(&Request::Echo { data: &data }), data);
            }
            0 => seat.input.extend(script.bytes()),
            1 => _ = write_message(&mut seat.input, script.head(), &script.bytes()[..]),
            2 => _ = seat.send(script.head(), &script.bytes()[..]),
            3 => _ = seat.command(&script.bytes()[..]),
            4 => seat.say_hello(),
            5 => seat.reading ^= true,
            6 => _ = seat.guest.give_up(&mut seat.output),
            7 => {
                self.hub.leave(seat.guest.id(), self.now, &mut self.out);
                *seat = Seat::new(self.hub.join().expect("a guest has just left"));
            }
            _ => _ = seat.command(&script.command()[..]),
        }
    }

    /// Feeds the hub with the device's bytes, and with the time.
    pub fn receive(&mut self, bytes: &[u8]) {
        let Self { hub, now, out, .. } = self;
        let deliver = &mut deliver_to(&mut self.seats);
        hub.handle_input(bytes, *now, out, deliver);
        if bytes.is_empty() && hub.poll_timeout().is_some_and(|at| *now >= at) {
            hub.handle_timeout(*now, out, deliver);
        }
    }

    /// Starts afresh with the device, as after a system suspend.
    pub fn resume(&mut self) {
        let deliver = &mut deliver_to(&mut self.seats);
        self.hub.resume(self.now, &mut self.out, deliver);
    }

    /// Tells the hub that the device is gone.
    pub fn close(&mut self) {
        self.hub.close(self.now, &mut deliver_to(&mut self.seats));
    }

    /// Steps the guests in turn until none can go on, and checks what they were sent.
    pub fn serve(&mut self) {
        while self.hub.is_open() && self.seats.len() < SEATS {
            self.seats.push(Seat::new(self.hub.join().unwrap()));
        }
        let mut progress = true;
        while std::mem::take(&mut progress) {
            for seat in &mut self.seats {
                let mut input = &seat.input[..];
                let mut cx = Context {
                    hub: &mut *self.hub,
                    now: self.now,
                    to_device: &mut self.out,
                    to_client: &mut seat.output,
                };
                progress |= seat.guest.step(&mut input, &mut cx) == Step::Progress;
                seat.input.drain(..seat.input.len() - input.len());
            }
        }
        for index in 0..self.seats.len() {
            let output = std::mem::take(&mut self.seats[index].output);
            if !output.is_empty() {
                let frames = sound_frames(&output);
                let heard = frames.iter().filter(|_| index == BYSTANDER);
                heard.for_each(|(head, payload)| self.handle_frame(*head, payload));
            }
        }
    }

    /// Has every guest but the bystander leave.
    pub fn dismiss(&mut self) {
        for seat in self.seats.iter_mut().skip(1) {
            self.hub.leave(seat.guest.id(), self.now, &mut self.out);
            *seat = Seat::new(self.hub.join().expect("a guest has just left"));
        }
    }

    /// Whether all of the bystander's commands have ended.
    pub fn is_answered(&self) -> bool {
        self.open.is_empty()
    }

    /// Whether the session has ended for good.
    pub fn has_ended(&self) -> bool {
        self.hub.session().fault().is_some()
    }

    fn handle_frame(&mut self, head: Head, payload: &[u8]) {
        let seq = match head.msg_type {
            MsgType::HELLO => return,
            MsgType::CMD_RESPONSE => head.seq,
            MsgType::ERROR => ErrorFrame::decode(payload).unwrap().orig_seq,
            other => panic!("the bystander was sent {other}, which it never asked for"),
        };
        let data = self.open.remove(&seq).expect("a second or stray answer");
        if self.honest_device && !self.has_ended() {
            assert_eq!(head.msg_type, MsgType::CMD_RESPONSE, "{payload:02x?}");
            assert_eq!(Response::decode(head.flags, payload).unwrap().result, data);
        }
    }
}

fn deliver_to(seats: &mut [Seat]) -> impl FnMut(ClientId, Delivery<'_>) {
    |id, delivery| {
        let seat = &mut seats[id.index()];
        assert_eq!(seat.guest.id(), id, "a delivery for a guest that has left");
        seat.guest.deliver(delivery, seat.reading, &mut seat.output);
    }
}
