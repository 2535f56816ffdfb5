//! Clients share the simulator. The first byte chooses the device, and whether the clients send
//! anything at all or run transactions under faults.

#![no_main]

mod judged;
mod unruly;

use rpbridge_fuzz::Script;
use rpbridge_sim::Options;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut script = Script(data);
    let choice = script.u8();
    let options = match choice % 2 {
        0 => Options::default(),
        _ => Options::spec(),
    };
    match choice & 0x80 {
        0 => unruly::run(options, script),
        _ => judged::run(options, script),
    }
});
