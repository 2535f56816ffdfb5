//! A connection to a line node.

use std::rc::Rc;

use rpbridge::{Micros, Port};
use rpbridge_verbs::{Context, LineNode, Lines, RemoteClient};

use super::handler::{NodeHandler, PollStatus};
use crate::Socket;

pub(super) struct LineHandler {
    context: Rc<Context>,
    lines: Lines,
}

impl LineHandler {
    pub(super) fn new(port: &Port, node: LineNode, pid: u32) -> Self {
        let context = Rc::new(Context::new(port.clone(), RemoteClient(pid)));
        let lines = Lines::new(Rc::clone(&context), node);
        Self { context, lines }
    }
}

impl NodeHandler for LineHandler {
    fn poll(&mut self, socket: &mut Socket) -> PollStatus {
        if socket.is_backed_up() {
            return PollStatus::Idle;
        }
        if socket.is_gone() {
            self.lines.drop_feed();
        }
        let took = self.lines.wants_input() && socket.has_input();
        if took {
            socket.with_input(|input, _| self.lines.take(input));
        }
        let over = socket.is_input_over();
        if over {
            self.lines.end_line();
        }
        if self.lines.poll(&mut socket.output) || took {
            PollStatus::Progress
        } else if over && self.lines.has_answered_all() && !self.lines.is_feeding()
            || over && socket.is_gone() && self.lines.is_only_sleeping()
        {
            PollStatus::Done
        } else {
            PollStatus::Idle
        }
    }

    fn take_alarm(&self) -> Option<Micros> {
        self.context.take_alarm()
    }
}
