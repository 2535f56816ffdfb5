//! The traits of embedded-hal-async under tokio, and unmodified async driver crates on them.

use std::pin::pin;
use std::task::Poll;

use at24cx::{Address, At24Cx};
use rpbridge::embedded_hal_async::digital::Wait;
use rpbridge::embedded_hal_async::i2c::I2c;
use rpbridge::embedded_hal_async::spi::{Operation, SpiDevice};
use rpbridge::{Delay, ErrorKind, Pin, Pull};
use w25q32jv::W25q32jv;

use crate::rig::{PATIENCE, Rig, fails, finish, pattern};

#[tokio::test]
async fn the_w25q32jv_crate_erases_writes_and_reads_the_flash() {
    let rig = Rig::rev_b();
    let [hold, protect] = [30, 38].map(|pin| rig.output(Pin(pin), true).unwrap());
    let mut flash = W25q32jv::new(rig.spi(0, 0).unwrap(), hold, protect).unwrap();
    let (data, mut read) = (pattern(1000), vec![0; 1000]);
    flash.erase_sector_async(1).await.unwrap();
    flash.write_async(4096 + 10, &data).await.unwrap();
    flash.read_async(4096 + 10, &mut read).await.unwrap();
    assert!(read == data);
    assert_eq!(rig.sim.violations(), []);
}

#[tokio::test]
async fn the_at24cx_crate_writes_a_page_and_waits_out_the_write_cycle() {
    let rig = Rig::rev_b();
    let mut eeprom = At24Cx::new(rig.i2c(0).unwrap(), Address(0, 0), 12, Delay);
    finish(async move { eeprom.page_write(0x120, b"async").await.unwrap() }).await;
    let mut read = [0; 5];
    let mut i2c = rig.i2c(0).unwrap();
    I2c::write_read(&mut i2c, 0x50, &[0x01, 0x20], &mut read)
        .await
        .unwrap();
    assert_eq!(&read, b"async");
}

#[tokio::test]
async fn the_commands_of_many_tasks_on_one_thread_are_in_flight_together() {
    let rig = Rig::rev_b();
    let mut sensors = Vec::from_iter((0..8).map(|_| rig.i2c(0).unwrap()));
    rig.trace();
    // With no replies, a command reaches the bus only if it does not wait for another's.
    rig.fault("lose=1");
    let mut tasks = tokio::task::JoinSet::new();
    while let Some(mut i2c) = sensors.pop() {
        tasks.spawn(async move { I2c::read(&mut i2c, 0x48, &mut [0; 2]).await });
    }
    tokio::task::yield_now().await;
    rig.wait_until(|record| record.counters.ran(0x01, 0x01) == 8);
    rig.interrupt();
    for result in tasks.join_all().await {
        fails(result, ErrorKind::Interrupted, "");
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn many_tasks_each_read_their_own_register() {
    let rig = Rig::rev_b();
    let mut tasks = tokio::task::JoinSet::new();
    for task in 0..100 {
        let (register, expected) = [(0, 0x19), (2, 0x4b), (3, 0x50)][task % 3];
        let mut i2c = rig.i2c(0).unwrap();
        tasks.spawn(async move {
            for _ in 0..20 {
                let mut read = [0];
                I2c::write_read(&mut i2c, 0x48, &[register], &mut read)
                    .await
                    .unwrap();
                assert_eq!(read, [expected]);
            }
        });
    }
    finish(tasks.join_all()).await;
    let stops = rig.trace().into_iter().filter(|event| event == "i2c0 stop");
    assert_eq!(stops.count(), 100 * 20);
}

#[tokio::test]
async fn a_transaction_that_is_cancelled_in_its_delay_releases_the_chip_select() {
    let rig = Rig::rev_b();
    let mut looped = rig.spi(1, 0).unwrap();
    let mut operations = vec![Operation::Write(&[1])];
    operations.extend((0..100).map(|_| Operation::DelayNs(u32::MAX)));
    operations.push(Operation::Write(&[2]));
    {
        let mut transaction = pin!(looped.transaction(&mut operations));
        let mut poll_once = async || {
            let polled = std::future::poll_fn(|cx| Poll::Ready(transaction.as_mut().poll(cx)));
            assert!(polled.await.is_pending());
        };
        poll_once().await;
        rig.wait_until(|record| record.counters.ran(0x02, 0x00) == 1);
        rig.system().unwrap().ping().unwrap();
        poll_once().await;
    }
    SpiDevice::write(&mut looped, &[3]).await.unwrap();
    let settings = "spi1 xfer mode=0 hz=1000000 len=1";
    rig.saw(&format!(
        "cs13 low, {settings} mosi=01 miso=01, cs13 high, \
         cs13 low, {settings} mosi=03 miso=03, cs13 high"
    ));
}

#[tokio::test]
async fn a_wait_ends_at_its_level_or_edge_and_not_before() {
    let rig = Rig::rev_b();
    let mut output = rig.output(Pin(30), false).unwrap();
    let mut input = rig.input(Pin(31), Pull::None).unwrap();
    tokio::time::timeout(PATIENCE, input.wait_for_low())
        .await
        .unwrap()
        .unwrap();

    // Each case has the level that ends it.
    for (case, level) in [true, false, true, false, true].into_iter().enumerate() {
        let disarmed = case as u64 + 1;
        rig.wait_until(|record| record.counters.ran(0x03, 0x07) == disarmed);
        let task = tokio::spawn(async move {
            match case {
                0 => input.wait_for_high().await,
                1 => input.wait_for_low().await,
                2 => input.wait_for_rising_edge().await,
                3 => input.wait_for_falling_edge().await,
                _ => input.wait_for_any_edge().await,
            }
            .unwrap();
            assert_eq!(input.read().unwrap(), level);
            input
        });
        while rig.sim.counters().ran(0x03, 0x06) <= disarmed {
            tokio::task::yield_now().await;
        }
        assert!(!task.is_finished());
        output.write(level).unwrap();
        input = finish(task).await.unwrap();
    }
}
