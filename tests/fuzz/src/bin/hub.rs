//! A hub between a device and guests that all send anything. It writes only sound, gap-free frames,
//! never spins, and ends each of a bystander's commands exactly once, in bounded time.

#![no_main]

use std::collections::{HashMap, VecDeque};
use std::sync::LazyLock;

use rpbridge_fuzz::Script;
use rpbridge_fuzz::guests::Host;
use rpbridge_protocol::hello::{HelloReply, HostHello, SHARED_FEATURE};
use rpbridge_protocol::responder::refusal;
use rpbridge_protocol::{
    CapabilityMap, Channel, Command, Encode, Flags, Head, Micros, MsgType, Parser, Request,
    Response, Seq, Status, write_message,
};
use rpbridge_sim::{Options, Simulator};

static MAP: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let (mut host, mut sim) = (Host::new(true), Simulator::new(Options::default()));
    let mut buffer = [0; 4096];
    while !host.hub.is_open() {
        sim.write(0, &std::mem::take(&mut host.out));
        let len = sim.read(0, &mut buffer);
        host.receive(&buffer[..len]);
    }
    host.hub.session().peer().capabilities().item().raw().into()
});

struct Rig {
    host: Host,
    /// Which of the three kinds of HELLO the device answers with.
    manner: u8,
    unanswered: VecDeque<(Head, Vec<u8>)>,
    next: HashMap<Channel, Seq>,
}

impl Rig {
    /// Takes what the host has written.
    fn listen(&mut self) {
        self.host.serve();
        let out = std::mem::take(&mut self.host.out);
        let (mut parser, mut input) = (Parser::new(), &out[..]);
        while let Some(found) = parser.next(&mut input) {
            let frame = match found {
                Ok(frame) => frame,
                Err(damage) => {
                    let skipped = &out[damage.offset as usize..][..damage.skipped];
                    assert!(skipped.iter().all(|&byte| byte == 0), "{damage}");
                    continue;
                }
            };
            let head = frame.head;
            assert!(!head.flags.has(Flags::FRAGMENTATION));
            if head.msg_type == MsgType::HELLO {
                self.next.clear();
            }
            assert_eq!(
                self.next.entry(head.channel).or_default().advance(),
                head.seq
            );
            if head.channel == Channel::CONTROL {
                self.unanswered.push_back((head, frame.payload.to_vec()));
            }
        }
    }

    fn send(&mut self, head: Head, payload: &(impl Encode + ?Sized)) {
        let mut bytes = Vec::new();
        write_message(&mut bytes, head, payload);
        self.host.receive(&bytes);
    }

    /// Answers the oldest frame in the right form, with what values the script gives.
    fn answer(&mut self, status: Status, script: &mut Script<'_>) {
        let Some((head, payload)) = self.unanswered.pop_front() else {
            return;
        };
        let reply = |msg_type| Head::new(msg_type, Channel::CONTROL, head.seq);
        if head.msg_type == MsgType::HELLO {
            let identity = CapabilityMap::parse(&MAP).unwrap().identity().unwrap();
            let nonce = HostHello::decode(&payload).unwrap().nonce;
            let features = &[SHARED_FEATURE][..usize::from(self.manner == 2)];
            let head = reply(MsgType::HELLO).with_flags(Flags::CBOR);
            return match self.manner {
                0 => self.send(head, &identity),
                _ => self.send(
                    head,
                    &HelloReply {
                        identity,
                        nonce,
                        features,
                    },
                ),
            };
        }
        let Some((command, args)) = Command::split(&payload) else {
            return self.send(reply(MsgType::PONG).at(script.u16().into()), &0u32);
        };
        let result = match Request::decode(&payload) {
            Ok(Request::GetCapabilities) => MAP.clone(),
            Ok(Request::Echo { .. }) | Err(_) => args.to_vec(),
            Ok(request) => script.fields(request.reply_shape().fields()),
        };
        let result = &result[..];
        self.send(
            reply(MsgType::CMD_RESPONSE),
            &Response {
                command,
                status,
                result,
            },
        );
    }

    /// Lets time pass until `end`, or until the host has acted.
    fn sleep(&mut self, end: Micros) {
        for _ in 0..16 {
            let due = self.host.hub.poll_timeout().map_or(end, |at| at.min(end));
            let passed = due > self.host.now;
            self.host.now = self.host.now.max(due);
            self.host.receive(&[]);
            self.listen();
            if passed {
                return;
            }
        }
        panic!("the hub's deadline stays in the past");
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut script = Script(data);
    let mut rig = Rig {
        host: Host::new(false),
        manner: script.u8() % 3,
        unanswered: VecDeque::new(),
        next: HashMap::new(),
    };
    for _ in 0..script.pick(&[4, 2, 1, 0]) {
        rig.listen();
        rig.answer(Status::OK, &mut Script(&[]));
    }
    let mut suspended = false;
    while let Some(step) = script.step() {
        rig.listen();
        match step % 16 {
            0..=2 => rig.answer(Status::OK, &mut script),
            3 => rig.answer(Status(script.u8()), &mut script),
            4 => {
                if let Some((head, _)) = rig.unanswered.pop_front() {
                    let error = refusal(head, Status(script.u8()), "no");
                    rig.send(Head::new(MsgType::ERROR, Channel::CONTROL, Seq(1)), &error);
                }
            }
            5 => _ = rig.unanswered.pop_front(),
            6 => rig.unanswered.rotate_left(rig.unanswered.len().min(1)),
            7 => rig.send(script.head(), &script.bytes()[..]),
            8 => rig.host.receive(&script.bytes()),
            9 => rig.sleep(rig.host.now + (1 << (script.u8() % 25))),
            10 if std::mem::take(&mut suspended) => rig.host.resume(),
            10 => {
                suspended = true;
                rig.host.hub.suspend(rig.host.now, &mut rig.host.out);
            }
            _ => rig.host.act(&mut script),
        }
    }
    if suspended {
        rig.host.resume();
    }
    // The device falls silent. A daemon at the far end gets the longest wait, of 16 s.
    let limit = rig.host.now + 120_000_000;
    rig.listen();
    while !rig.host.is_answered() {
        assert!(rig.host.now < limit, "a command never ends");
        rig.sleep(limit);
    }
});
