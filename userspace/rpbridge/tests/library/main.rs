//! The library against the simulator, judged by what the simulator saw on its buses.

mod adc;
mod batch;
mod drivers;
mod failures;
mod futures;
mod gpio;
mod i2c;
mod onewire;
mod outputs;
mod pwm;
mod rig;
mod spi;
mod system;
