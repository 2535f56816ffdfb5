//! A connection to a data node.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::pin::Pin;
use std::rc::Rc;
use std::task::Poll;
use std::time::Duration;

use rpbridge::{Micros, Port, Result};
use rpbridge_protocol::Sink;
use rpbridge_verbs::{Context, NoFiles, OutputUnit, Source, error_line, poll_once, stream_to};

use super::handler::{NodeHandler, PollStatus};
use crate::Socket;

/// How often a queued writer checks whether it is first.
const QUEUE_POLL_INTERVAL: Duration = Duration::from_millis(50);

/// A node's writers, in the order in which they connected. Only the first is read from, because two
/// writers' bytes must not interleave, and a writer that has closed may still be playing.
#[derive(Clone, Debug, Default)]
pub(super) struct Writers(Rc<RefCell<VecDeque<Rc<SharedHandoff>>>>);

/// Passes a connection's bytes from its socket to its future.
type SharedHandoff = RefCell<Handoff>;

#[derive(Debug, Default)]
struct Handoff {
    /// How many bytes the future waits for.
    wanted: usize,
    /// The bytes for the future. An empty vector marks the end of the input.
    given: Option<Vec<u8>>,
}

struct Reader {
    handoff: Rc<SharedHandoff>,
    port: Port,
}

impl Source for Reader {
    async fn read(&mut self, max: usize) -> Result<Vec<u8>> {
        self.handoff.borrow_mut().wanted = max;
        std::future::poll_fn(|_| {
            self.port.check_open()?;
            match self.handoff.borrow_mut().given.take() {
                Some(bytes) => Poll::Ready(Ok(bytes)),
                None => Poll::Pending,
            }
        })
        .await
    }
}

pub(super) struct DataHandler {
    context: Rc<Context>,
    handoff: Rc<SharedHandoff>,
    writers: Writers,
    streaming: Pin<Box<dyn Future<Output = Result<u64>>>>,
}

impl DataHandler {
    pub(super) fn new(port: &Port, unit: OutputUnit, writers: &Writers) -> Self {
        let context = Rc::new(Context::new(port.clone(), NoFiles));
        let handoff = Rc::<SharedHandoff>::default();
        writers.0.borrow_mut().push_back(Rc::clone(&handoff));
        let mut reader = Reader {
            handoff: Rc::clone(&handoff),
            port: port.clone(),
        };
        let (own, queue) = (Rc::clone(&context), writers.clone());
        let streaming = Box::pin(async move {
            while !queue.is_first(&reader.handoff) {
                own.sleep(QUEUE_POLL_INTERVAL).await?;
            }
            stream_to(&own, unit, &mut reader, None).await
        });
        Self {
            context,
            handoff,
            writers: writers.clone(),
            streaming,
        }
    }
}

impl Writers {
    fn is_first(&self, handoff: &Rc<SharedHandoff>) -> bool {
        let writers = self.0.borrow();
        writers.front().is_some_and(|it| Rc::ptr_eq(it, handoff))
    }
}

impl NodeHandler for DataHandler {
    fn poll(&mut self, socket: &mut Socket) -> PollStatus {
        if let Some(result) = poll_once(self.streaming.as_mut()) {
            let line = match result {
                Ok(len) => format!("ok {len}\n"),
                Err(error) => error_line(&error),
            };
            socket.output.put(line.as_bytes());
            return PollStatus::Done;
        }
        let mut handoff = self.handoff.borrow_mut();
        if handoff.wanted == 0 || !socket.has_input() && !socket.is_input_over() {
            return PollStatus::Idle;
        }
        let wanted = std::mem::take(&mut handoff.wanted);
        handoff.given = socket.with_input(|input, _| {
            let taken = input.split_off(..wanted.min(input.len()));
            taken.map(<[u8]>::to_vec)
        });
        PollStatus::Progress
    }

    fn take_alarm(&self) -> Option<Micros> {
        self.context.take_alarm()
    }
}

impl Drop for DataHandler {
    fn drop(&mut self) {
        let mut writers = self.writers.0.borrow_mut();
        writers.retain(|handoff| !Rc::ptr_eq(handoff, &self.handoff));
    }
}
