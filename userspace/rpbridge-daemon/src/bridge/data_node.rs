//! A connection to a data node.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::pin::Pin;
use std::rc::Rc;
use std::task::Poll;
use std::time::Duration;

use rpbridge::{Micros, Port, Result};
use rpbridge_protocol::Sink;
use rpbridge_verbs::{Context, NoFiles, Outlet, Source, error_line, poll_once, pour};

use super::talk::{Talk, Talked};
use crate::Socket;

/// How often a writer that waits for its turn looks again.
const TURN_CHECK: Duration = Duration::from_millis(50);

/// A node's writers, in the order in which they connected. Only the first is read from: two
/// writers' bytes would make nonsense together, and one that has closed may still be playing.
#[derive(Clone, Debug, Default)]
pub(super) struct Writers(Rc<RefCell<VecDeque<Rc<Hatch>>>>);

/// Where a connection's bytes pass from its socket to its future.
type Hatch = RefCell<Passing>;

#[derive(Debug, Default)]
struct Passing {
    /// How many bytes the future waits for.
    wanted: usize,
    /// Empty at the end of the input.
    given: Option<Vec<u8>>,
}

struct Reader {
    hatch: Rc<Hatch>,
    port: Port,
}

impl Source for Reader {
    async fn read(&mut self, max: usize) -> Result<Vec<u8>> {
        self.hatch.borrow_mut().wanted = max;
        std::future::poll_fn(|_| {
            self.port.check_open()?;
            let given = self.hatch.borrow_mut().given.take();
            given.map_or(Poll::Pending, |bytes| Poll::Ready(Ok(bytes)))
        })
        .await
    }
}

pub(super) struct DataTalk {
    context: Rc<Context>,
    hatch: Rc<Hatch>,
    writers: Writers,
    pouring: Pin<Box<dyn Future<Output = Result<u64>>>>,
}

impl DataTalk {
    pub(super) fn new(port: &Port, outlet: Outlet, writers: &Writers) -> Self {
        let context = Rc::new(Context::new(port.clone(), NoFiles));
        let hatch = Rc::<Hatch>::default();
        writers.0.borrow_mut().push_back(Rc::clone(&hatch));
        let mut reader = Reader {
            hatch: Rc::clone(&hatch),
            port: port.clone(),
        };
        let (own, queue) = (Rc::clone(&context), writers.clone());
        let pouring = Box::pin(async move {
            while !queue.is_first(&reader.hatch) {
                own.sleep(TURN_CHECK).await?;
            }
            pour(&own, outlet, &mut reader, None).await
        });
        Self {
            context,
            hatch,
            writers: writers.clone(),
            pouring,
        }
    }
}

impl Writers {
    fn is_first(&self, hatch: &Rc<Hatch>) -> bool {
        let writers = self.0.borrow();
        writers.front().is_some_and(|it| Rc::ptr_eq(it, hatch))
    }
}

impl Talk for DataTalk {
    fn poll(&mut self, socket: &mut Socket) -> Talked {
        if let Some(ended) = poll_once(self.pouring.as_mut()) {
            let line = ended.map_or_else(|error| error_line(&error), |len| format!("ok {len}\n"));
            socket.output.put(line.as_bytes());
            return Talked::Done;
        }
        let mut hatch = self.hatch.borrow_mut();
        if hatch.wanted == 0 || !socket.has_input() && !socket.is_input_over() {
            return Talked::Idle;
        }
        let wanted = std::mem::take(&mut hatch.wanted);
        hatch.given = socket.with_input(|input, _| {
            let taken = input.split_off(..wanted.min(input.len()));
            taken.map(<[u8]>::to_vec)
        });
        Talked::Progress
    }

    fn take_alarm(&self) -> Option<Micros> {
        self.context.take_alarm()
    }
}

impl Drop for DataTalk {
    fn drop(&mut self) {
        let mut writers = self.writers.0.borrow_mut();
        writers.retain(|hatch| !Rc::ptr_eq(hatch, &self.hatch));
    }
}
