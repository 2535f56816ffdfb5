//! The futures of a port, on an executor that polls only what has been woken.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Wake, Waker};

use rpbridge::TapDirection;
use rpbridge::ops::spi::{self, ChipSelect, Device, Segment};
use rpbridge::ops::{self, gpio::Edges};
use rpbridge::{ErrorKind, Notice, OpenOptions, Pin, Request};
use rpbridge_sim::Options;

use crate::rig::{Rig, fails, finish, pattern};

#[tokio::test]
async fn an_operation_of_many_commands_runs_under_tokio() {
    let rig = Rig::rev_b();
    let client = rig.client().unwrap();
    let echoed = finish(async move {
        let chip = Device::new(client.port(), 1, ChipSelect::Index(0))?;
        spi::transfer(client.port(), chip, &[Segment::duplex(&pattern(50_000))]).await
    });
    assert!(echoed.await.unwrap() == pattern(50_000));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn many_tasks_share_a_port_and_each_gets_its_own_answers() {
    let rig = Rig::rev_b();
    let client = rig.client().unwrap();
    let chip = Device::new(client.port(), 1, ChipSelect::Index(0)).unwrap();
    let spawn = |task: u8| {
        let port = client.port().clone();
        tokio::spawn(async move {
            for round in 0..20 {
                let sent = [task, round];
                let echoed = spi::transfer(&port, chip, &[Segment::duplex(&sent)]).await;
                assert_eq!(echoed.unwrap(), sent);
            }
        })
    };
    for task in Vec::from_iter((0..200).map(spawn)) {
        finish(task).await.unwrap();
    }
    let selections = rig.trace().into_iter().filter(|e| e == "cs13 low");
    assert_eq!(selections.count(), 200 * 20);
}

/// These are the operations that pipeline their commands or hold iterators while they wait.
#[tokio::test]
async fn the_operations_of_every_subsystem_can_be_spawned() {
    let rig = Rig::rev_b();
    let client = rig.client().unwrap();
    let task = finish(async move {
        let port = client.port();
        ops::gpio::set(port, &[(Pin(30), true), (Pin(38), false)]).await?;
        assert_eq!(
            ops::gpio::get(port, &[Pin(31), Pin(39)], None).await?,
            [true, false]
        );
        ops::gpio::list(port).await?;
        assert_eq!(ops::i2c::scan(port, 0, 0x08..=0x77).await?, [0x48, 0x50]);
        let chips = ops::onewire::search(port, 0, rpbridge::Search::All).await?;
        ops::onewire::transfer(port, 0, Some(chips[0]), &[0xbe], 9).await?;
        ops::pwm::configure(port, Pin(37), rpbridge::PwmSettings::new(1000)).await?;
        ops::pwm::stop(port, &[Pin(37)]).await?;
        ops::pwm::start(port, &[Pin(37)]).await?;
        ops::pwm::list(port).await?;
        ops::adc::read_many(port, &[0, 1]).await?;
        ops::adc::stream(port, &[0], 1000).await?.next().await?;
        ops::led::show(port, 0, rpbridge::PixelFormat::Rgb, &[1, 2, 3]).await?;
        ops::led::write(port, 0, 0, &[4]).await?;
        ops::led::play(port, 0, &[5, 6, 7], drop).await?;
        ops::dmx::set_slots(port, 0, 1, &[8]).await?;
        ops::i2s::play(port, 0, &[1, 2, 3, 4], drop).await?;
        ops::sys::selftest(port, &[]).await?;
        ops::lock::list(port).await
    });
    assert_eq!(task.await.unwrap(), []);
    assert_eq!(rig.sim.outputs().i2s, [1, 2, 3, 4]);
}

#[test]
fn a_command_reaches_the_device_without_being_polled() {
    let rig = Rig::rev_b();
    let client = rig.client().unwrap();
    for round in 1..=3 {
        let _unpolled = client.port().send(&Request::AdcRead { channel: 0 });
        rig.wait_until(|record| record.counters.ran(0x05, 0x00) == round);
    }
}

#[tokio::test]
async fn a_task_that_waits_for_a_notice_is_woken_by_an_edge_and_by_an_interrupt() {
    let rig = Rig::rev_b();
    let client = rig.client().unwrap();
    let _watch = ops::gpio::watch(client.port(), &[Pin(31)], Edges::Rising, None)
        .await
        .unwrap();
    let next_notice = || {
        let port = client.port().clone();
        tokio::spawn(async move { port.notice().await })
    };

    let waiting = next_notice();
    tokio::task::yield_now().await;
    rig.output(Pin(30), true).unwrap();
    let notice = finish(waiting).await.unwrap().unwrap();
    assert!(matches!(notice, Notice::Edge(edge) if edge.rising));

    let waiting = [next_notice(), next_notice()];
    tokio::task::yield_now().await;
    rig.interrupt();
    for task in waiting {
        fails(finish(task).await.unwrap(), ErrorKind::Interrupted, "");
    }
}

#[test]
fn a_dropped_future_releases_its_waker() {
    struct Task;
    impl Wake for Task {
        fn wake(self: Arc<Self>) {
            panic!("nothing has arrived");
        }
    }

    let rig = Rig::rev_b();
    let (client, task) = (rig.client().unwrap(), Arc::new(Task));
    let mut notice = Box::pin(client.port().notice());
    let waker = Waker::from(Arc::clone(&task));
    assert!(
        notice
            .as_mut()
            .poll(&mut Context::from_waker(&waker))
            .is_pending()
    );
    drop((notice, waker));
    assert_eq!(Arc::strong_count(&task), 1);
}

#[test]
fn a_blocking_run_sends_what_one_poll_queues_in_one_write() {
    let (stream, _sim) = rpbridge_sim::spawn(Options::default()).unwrap();
    let writes = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&writes);
    let caller = std::thread::current().id();
    let tap = move |direction, _: &[u8]| {
        if direction == TapDirection::ToDevice && std::thread::current().id() == caller {
            counter.fetch_add(1, Ordering::SeqCst);
        }
    };
    let options = OpenOptions::new().tap(tap);
    let client = options.open_stream(stream).unwrap().client().unwrap();
    client.run(client.port().ping()).unwrap();
    writes.store(0, Ordering::SeqCst);
    client.run(async {
        let reads = [0, 1, 2].map(|channel| client.port().send(&Request::AdcRead { channel }));
        for read in reads {
            read.await.unwrap();
        }
    });
    assert_eq!(writes.load(Ordering::SeqCst), 1);
}
