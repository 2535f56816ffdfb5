//! Any bytes on any line node, with the simulator behind it. Each line that says something gets one
//! answer that is safe to print, and none sets off the firmware's watchdog.

#![no_main]

use std::rc::Rc;
use std::sync::{Arc, LazyLock};

use rpbridge::{Bridge, DeviceInfo, Port};
use rpbridge_protocol::Micros;
use rpbridge_protocol::guest::Step;
use rpbridge_protocol::hub::{ClientId, Delivery, Hub};
use rpbridge_protocol::session::Config;
use rpbridge_sim::{Options, Simulator};
use rpbridge_verbs::{Context, LineNode, Lines, NoFiles};

/// A line may ask for a great deal, such as a stream. The input is cut short after this many rounds.
const ROUNDS: usize = 500;

static INFO: LazyLock<Arc<DeviceInfo>> =
    LazyLock::new(|| Bridge::open("sim").unwrap().info().clone().into());
static NODES: LazyLock<Vec<LineNode>> = LazyLock::new(|| LineNode::all(INFO.capabilities()));

struct Rig {
    hub: Box<Hub<Vec<u8>, 1>>,
    sim: Simulator,
    port: Port,
    out: Vec<u8>,
    now: Micros,
}

impl Rig {
    /// Moves bytes both ways, and returns whether there were any.
    fn exchange(&mut self) -> bool {
        let mut buffer = [0; 4096];
        let taken = self.sim.write(self.now, &self.out);
        self.out.drain(..taken);
        let len = self.sim.read(self.now, &mut buffer);
        let deliver = &mut |_: ClientId, delivery: Delivery<'_>| self.port.deliver(delivery);
        (self.hub).handle_input(&buffer[..len], self.now, &mut self.out, deliver);
        if taken + len == 0 {
            self.hub.handle_timeout(self.now, &mut self.out, deliver);
        }
        taken + len + self.out.len() > 0
    }
}

/// As docs/nodes.md has it: blank lines and comments get no answer.
fn says_something(line: &[u8]) -> bool {
    str::from_utf8(line).map_or(true, |text| {
        let text = text.trim_start_matches('\u{feff}').trim_start();
        !text.is_empty() && !text.starts_with('#')
    })
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    // The first word may name a node. Without one, the lines are those of `rpbridge batch`.
    let named = |node: &LineNode| Some((node.clone(), data.strip_prefix(node.name().as_bytes())?));
    let on_node = NODES.iter().find_map(named);
    let on_node = on_node.and_then(|(node, rest)| Some((node, rest.strip_prefix(b":")?)));
    let (node, text) = on_node.unwrap_or((LineNode::ANY, data));
    let mut rig = Rig {
        hub: Box::new(Hub::new(Vec::new(), Vec::new(), Vec::new(), Vec::new())),
        sim: Simulator::new(Options::default()),
        port: Port::new(Arc::clone(&INFO), 64),
        out: Vec::new(),
        now: 0,
    };
    rig.hub.start(Config::DEFAULT, [7; 16], 0, &mut rig.out);
    while rig.exchange() {}
    let id = rig.hub.join().unwrap();
    let context = Rc::new(Context::new(rig.port.clone(), NoFiles));
    let (mut lines, mut input, mut printed) = (Lines::new(context.clone(), node), text, Vec::new());
    let mut finished = false;
    for _ in 0..ROUNDS {
        let mut piece = &input[..input.len().min(1 + data.len() % 97)];
        let offered = piece.len();
        lines.take(&mut piece);
        input = &input[offered - piece.len()..];
        if input.is_empty() {
            lines.end_line();
        }
        let mut busy = lines.poll(&mut printed) || piece.len() < offered;
        while rig.port.step(&mut rig.hub, id, rig.now, &mut rig.out) == Step::Progress {
            busy = true;
        }
        busy |= rig.exchange();
        finished = input.is_empty() && lines.has_answered_all();
        // Pauses go by the real clock.
        if finished || rig.sim.disconnects() > 0 || !busy && context.take_alarm().is_some() {
            break;
        }
        if !busy {
            let wakeups = [rig.sim.next_wakeup(), rig.hub.poll_timeout()];
            let next = wakeups.into_iter().flatten().min();
            assert!(lines.is_feeding() || !rig.hub.is_idle(), "a line is stuck");
            rig.now = next.unwrap_or(0).max(rig.now + 1);
        }
    }
    let printed = String::from_utf8(printed).unwrap();
    assert!(!printed.contains(|c: char| c.is_control() && c != '\n'));
    let is_answer = |line: &&str| matches!(line.split(' ').next(), Some("ok" | "error"));
    let asked = text.split(|byte| b"\r\n".contains(byte));
    let asked = asked.filter(|line| says_something(line)).count();
    let answered = printed.lines().filter(is_answer).count();
    assert!(
        answered == asked || answered < asked && !finished,
        "{printed}"
    );
    assert_eq!(rig.sim.record().counters.watchdog_bites, 0);
});
