//! Lock guards, and the SPI bus that is built on one.

use std::time::Duration;

use rpbridge::embedded_hal::spi::SpiBus;
use rpbridge::embedded_hal_async as hal_async;
use rpbridge::{Bridge, Edges, End, ErrorKind, Pin, Resource, Segment, WatchEvent};

use crate::rig::{PATIENCE, Rig, everywhere, fails, finish, pattern};

fn locked(bridge: &Bridge) -> Vec<String> {
    let locks = bridge.locks().unwrap().into_iter();
    let mut names = Vec::from_iter(locks.map(|held| held.resource.to_string()));
    names.sort();
    names
}

#[test]
fn nothing_comes_between_the_transactions_of_a_locked_handle() {
    everywhere(|rig| {
        rig.set_wait_limit(PATIENCE);
        let job = |register: u8, expected: u8| {
            let mut i2c = rig.i2c(rig.i2c).unwrap();
            for _ in 0..30 {
                let (mut i2c, mut read) = (i2c.lock().unwrap(), [0]);
                i2c.write(0x48, &[register]).unwrap();
                i2c.read(0x48, &mut read).unwrap();
                assert_eq!(read, [expected]);
            }
        };
        std::thread::scope(|scope| {
            scope.spawn(|| job(0, 0x19));
            scope.spawn(|| job(2, 0x4b));
            scope.spawn(|| job(3, 0x50));
        });
        let trace = rig.trace();
        assert_eq!(trace.len(), 3 * 30 * 6);
        for job in trace.chunks(6) {
            assert!(
                job[1].contains("write") && job[4].contains("read"),
                "{job:?}"
            );
        }
    });
}

#[test]
fn the_handles_of_a_lock_work_and_all_others_are_kept_out() {
    let rig = Rig::rev_b();
    let mut other = rig.i2c(0).unwrap();
    let resources = [Resource::I2c(0), Resource::Pin(Pin(30)), Resource::Adc(0)];
    let lock = rig.lock(&resources).unwrap();
    assert_eq!(locked(&rig), ["adc0", "gpio30", "i2c0"]);

    rig.set_wait_limit(Duration::ZERO);
    let holder = format!("(pid {})", std::process::id());
    fails(other.write(0x48, &[1]), ErrorKind::Busy, &holder);
    fails(other.lock(), ErrorKind::Busy, &holder);
    fails(rig.output(Pin(30), true), ErrorKind::Busy, &holder);
    fails(rig.adc().unwrap().read(2), ErrorKind::Busy, &holder);
    rig.saw("");

    let mut i2c = lock.i2c(0).unwrap();
    i2c.write(0x48, &[2]).unwrap();
    let mut batch = lock.batch().unwrap();
    batch.i2c(0, 0x48, &[3], 0).unwrap();
    batch.run().remove(0).unwrap();
    rig.saw("start 0x48 w ack, write 02, stop, start 0x48 w ack, write 03, stop");

    // A watch and a stream of the same holder each get their own notices.
    let mut watch = lock.watch(&[Pin(31)], Edges::Rising, None).unwrap();
    let mut stream = lock.stream(&[2], 1000).unwrap();
    lock.output(Pin(30), true).unwrap();
    for _ in 0..20 {
        let tick = stream.next_tick(Some(PATIENCE)).unwrap().unwrap();
        assert_eq!(tick.sample(2), Some(1241));
    }
    let event = watch.next_event(Some(PATIENCE)).unwrap();
    assert!(matches!(event, Some(WatchEvent::Edge(edge)) if edge.rising));

    drop(lock);
    assert!(locked(&rig).is_empty());
    other.write(0x48, &[0]).unwrap();
    i2c.write(0x48, &[0]).unwrap();
}

#[test]
fn an_inner_guard_leaves_the_outer_lock_in_place() {
    let rig = Rig::rev_b();
    let outer = rig.lock(&[Resource::I2c(0), Resource::I2c(0)]).unwrap();
    outer.i2c(0).unwrap().lock().unwrap().unlock().unwrap();
    let inner = outer.lock(&[Resource::I2c(0), Resource::Spi(1)]).unwrap();
    assert_eq!(locked(&rig), ["i2c0", "spi1"]);
    drop(inner);
    assert_eq!(locked(&rig), ["i2c0"]);
    outer.unlock().unwrap();
    assert!(locked(&rig).is_empty());

    rig.refuses("name a bus", || rig.lock(&[]));
    rig.refuses("no SPI bus 9", || rig.spi_bus(9));
}

#[test]
fn each_handle_locks_its_own_resource() {
    let rig = Rig::rev_b();
    let (mut spi, mut onewire) = (rig.spi(1, 0).unwrap(), rig.onewire(0).unwrap());
    let (mut adc, mut pwm) = (rig.adc().unwrap(), rig.pwm(Pin(37)).unwrap());
    let mut output = rig.output(Pin(30), false).unwrap();
    let mut input = rig.input(Pin(31), rpbridge::Pull::None).unwrap();
    let _buses = (
        spi.lock().unwrap(),
        onewire.lock().unwrap(),
        adc.lock().unwrap(),
    );
    let _pins = (
        output.lock().unwrap(),
        input.lock().unwrap(),
        pwm.lock().unwrap(),
    );
    assert_eq!(
        locked(&rig),
        ["adc0", "gpio30", "gpio31", "gpio37", "onewire0", "spi1"]
    );
}

#[test]
fn two_chips_of_one_lock_keep_their_settings_and_their_transfers_whole() {
    let rig = Rig::rev_b();
    let lock = rig.lock(&[Resource::Spi(1)]).unwrap();
    let (mut first, second) = (lock.spi(1, 0).unwrap(), lock.spi(1, Pin(30)).unwrap());
    first.set_mode(3).unwrap();
    let hz = first.set_frequency(10_000_000).unwrap();
    let data = pattern(3000);
    std::thread::scope(|scope| {
        for mut chip in [first, second] {
            let data = &data;
            scope.spawn(move || {
                for _ in 0..5 {
                    assert!(chip.exchange(&[Segment::duplex(data)]).unwrap() == *data);
                }
            });
        }
    });
    let (mut settings, mut selections) = (None, 0);
    for event in rig.trace() {
        let selected = match &*event {
            "cs13 low" => format!("mode=3 hz={hz} "),
            "cs30 low" => "mode=0 hz=1000000 ".to_owned(),
            "cs13 high" | "cs30 high" => {
                settings = None;
                continue;
            }
            transfer => {
                assert!(
                    transfer.contains(settings.as_deref().unwrap()),
                    "{transfer:.60}"
                );
                continue;
            }
        };
        assert_eq!(settings.replace(selected), None);
        selections += 1;
    }
    assert_eq!(selections, 10);
}

#[test]
fn dropping_a_handle_of_a_lock_releases_the_chip_select_that_it_holds() {
    let rig = Rig::rev_b();
    let lock = rig.lock(&[Resource::Spi(0)]).unwrap();
    let mut flash = lock.spi(0, 0).unwrap();
    flash.exchange_with(&[], End::Hold, |_| {}).unwrap();
    drop(flash);
    lock.system().unwrap().ping().unwrap();
    rig.saw("cs17 low, cs17 high");
}

#[test]
fn an_spi_bus_has_the_bus_to_itself_until_it_is_dropped() {
    let rig = Rig::rev_b();
    let (mut other, mut bus) = (rig.spi(1, 0).unwrap(), rig.spi_bus(1).unwrap());
    rig.set_wait_limit(Duration::ZERO);
    bus.set_mode(1).unwrap();
    bus.write(&[1]).unwrap();
    fails(
        other.write_read(&[9], &mut []),
        ErrorKind::Busy,
        "locked by",
    );
    fails(rig.spi_bus(1), ErrorKind::Busy, "locked by");
    let (mut read, mut longer, mut both) = ([9], [9; 2], [3]);
    bus.write(&[]).unwrap();
    bus.read(&mut read).unwrap();
    bus.transfer(&mut longer, &[2]).unwrap();
    bus.transfer_in_place(&mut both).unwrap();
    bus.flush().unwrap();
    assert_eq!((read, longer, both), ([0], [2, 0], [3]));
    let transfers = ["01", "00", "0200", "03"].map(|bytes| {
        let len = bytes.len() / 2;
        format!("spi1 xfer mode=1 hz=1000000 len={len} mosi={bytes} miso={bytes}")
    });
    assert_eq!(rig.trace(), transfers);

    drop(bus);
    other.write_read(&[9], &mut []).unwrap();
}

#[tokio::test]
async fn an_async_spi_bus_moves_long_transfers() {
    use hal_async::spi::SpiBus;

    let rig = Rig::rev_b();
    let mut bus = rig.spi_bus(1).unwrap();
    let echoed = finish(async move {
        let mut read = vec![0; 5000];
        SpiBus::transfer(&mut bus, &mut read, &pattern(5000))
            .await
            .unwrap();
        read
    });
    assert!(echoed.await == pattern(5000));
    assert!(
        rig.trace()
            .iter()
            .all(|event| event.starts_with("spi1 xfer"))
    );
}

#[tokio::test]
async fn tasks_on_one_thread_wait_for_each_others_locks() {
    use hal_async::i2c::I2c;

    let rig = Rig::rev_b();
    rig.set_wait_limit(PATIENCE);
    let mut tasks = tokio::task::JoinSet::new();
    for (register, expected) in [(0, 0x19), (2, 0x4b), (3, 0x50)] {
        let (bridge, mut own) = (Bridge::clone(&rig), rig.i2c(0).unwrap());
        let job = async move |i2c: &mut rpbridge::I2c| {
            let mut read = [0];
            I2c::write(i2c, 0x48, &[register]).await.unwrap();
            I2c::read(i2c, 0x48, &mut read).await.unwrap();
            assert_eq!(read, [expected]);
        };
        tasks.spawn(async move {
            for _ in 0..10 {
                job(&mut own.lock_async().await.unwrap()).await;
                let lock = bridge.lock_async(&[Resource::I2c(0)]).await.unwrap();
                job(&mut lock.i2c(0).unwrap()).await;
            }
        });
    }
    finish(tasks.join_all()).await;
    assert_eq!(rig.trace().len(), 3 * 20 * 6);
}
