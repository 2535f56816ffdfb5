//! The options of a bridge, and its errors as `io::Error`.

use std::io;
use std::time::Duration;

use rpbridge::{Bridge, Error, ErrorKind, OpenOptions, Pin, PwmSettings, Result};
use rpbridge_sim::Options;

use crate::rig::{Rig, fails};

fn open(options: OpenOptions) -> Result<Bridge> {
    options.open(&"sim".parse()?)
}

#[test]
fn a_lost_reply_fails_its_call_after_the_timeout() {
    let rig = Rig::with_timeout(Options::default(), Duration::from_millis(700));
    let mut adc = rig.adc().unwrap();
    adc.read(2).unwrap();
    rig.fault("mute");
    fails(adc.read(2), ErrorKind::Timeout, "");
}

#[test]
fn extreme_options_work_or_are_refused() {
    let zero = OpenOptions::new().timeout(Duration::ZERO);
    fails(open(zero), ErrorKind::InvalidInput, "more than zero");
    for requests in [0, 1, usize::MAX] {
        let options = OpenOptions::new()
            .timeout(Duration::MAX)
            .max_in_flight(requests);
        let bridge = open(options).unwrap();
        assert_eq!(bridge.adc().unwrap().read(2).unwrap().mv, 1000);
    }
}

#[test]
fn pwm_settings_are_built_step_by_step() {
    let rig = Rig::rev_b();
    let settings = PwmSettings::new(1000).duty(16384).invert(true);
    rig.pwm(Pin(37)).unwrap().configure(settings).unwrap();
    rig.saw("pwm37 running hz=1000 duty=16384 invert=1");
}

#[test]
fn an_error_converts_to_an_io_error_and_back() {
    let rig = Rig::rev_b();
    let read = || -> io::Result<()> { Ok(rig.i2c(0)?.read(0x49, &mut [0])?) };
    let error = read().unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::NotFound);
    assert_eq!(error.to_string(), "no ACK from 0x49 on I2C bus 0");
    assert_eq!(error.downcast::<Error>().unwrap().kind(), ErrorKind::Nack);

    rig.interrupt();
    assert_eq!(read().unwrap_err().kind(), io::ErrorKind::ConnectionAborted);
}
