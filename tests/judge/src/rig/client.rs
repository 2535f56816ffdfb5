//! A client that runs one job at a time under virtual time.

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use rpbridge::protocol::session::Loss;
use rpbridge::{Bridge, DeviceInfo, Micros, Port};

use crate::Record;
use crate::workload::{Job, Manner, Recipe};

/// A job that takes longer than this is stuck. Each of its commands may wait 10 s for a bus.
const JOB_LIMIT: Micros = 600_000_000;

static INFO: LazyLock<Arc<DeviceInfo>> = LazyLock::new(|| {
    let bridge = Bridge::open("sim").expect("the simulator starts");
    Arc::new(bridge.info().clone())
});

#[derive(Default)]
struct Timer {
    now: Cell<Micros>,
    alarm: Cell<Option<Micros>>,
}

impl Timer {
    async fn sleep(&self, span: Duration) {
        let end = self.now.get() + span.as_micros() as Micros;
        self.alarm.set(Some(end));
        poll_fn(|_| match self.now.get() < end {
            true => Poll::Pending,
            false => Poll::Ready(()),
        })
        .await;
        self.alarm.set(None);
    }
}

struct Running {
    future: Pin<Box<dyn Future<Output = Job>>>,
    recipe: Recipe,
    number: u32,
    started: Micros,
    timer: Rc<Timer>,
}

pub(super) struct Client {
    pub port: Port,
    running: Option<Running>,
}

impl Client {
    pub fn new() -> Self {
        Self {
            port: Port::new(Arc::clone(&INFO), 1),
            running: None,
        }
    }

    pub fn is_idle(&self) -> bool {
        self.running.is_none()
    }

    pub fn start(&mut self, recipe: Recipe, number: u32, now: Micros) {
        let (port, timer) = (self.port.clone(), Rc::new(Timer::default()));
        let own_timer = Rc::clone(&timer);
        let future = Box::pin(async move {
            let mut job = Job::new(&recipe, number);
            job.run(&port, async |span| own_timer.sleep(span).await)
                .await;
            job
        });
        self.running = Some(Running {
            future,
            recipe,
            number,
            started: now,
            timer,
        });
    }

    /// Lets the job go on, and adds its records to `records` when it ends.
    pub fn poll(&mut self, now: Micros, records: &mut Vec<Record>) {
        let Some(running) = &mut self.running else {
            return;
        };
        let (number, in_time) = (running.number, now < running.started + JOB_LIMIT);
        assert!(in_time, "stuck: {:02x?}", Job::new(&running.recipe, number));
        running.timer.now.set(now);
        let cx = &mut Context::from_waker(Waker::noop());
        if let Poll::Ready(job) = running.future.as_mut().poll(cx) {
            records.extend(job.records);
            self.running = None;
        }
    }

    pub fn alarm(&self) -> Option<Micros> {
        self.running.as_ref()?.timer.alarm.get()
    }

    /// Fails the rest of the job. The next one gets a new port.
    pub fn hang_up(&mut self) {
        self.port.close(Loss::Disconnected.into());
        self.port = Self::new().port;
    }

    /// Whether the job may be dropped while the client stays. The library then ends the transaction
    /// that is open, but it gives back no lock.
    pub fn can_cancel(&self) -> bool {
        let job = self.running.as_ref().map(|r| Job::new(&r.recipe, r.number));
        job.is_some_and(|job| job.manner == Manner::Library && !job.locked)
    }

    /// Drops the job where it is, and adds its transactions to `records` without their answers.
    pub fn cancel(&mut self, records: &mut Vec<Record>) {
        if let Some(running) = self.running.take() {
            records.extend(Job::new(&running.recipe, running.number).records);
        }
    }
}
