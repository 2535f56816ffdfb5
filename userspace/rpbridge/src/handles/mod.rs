//! The blocking API: a handle for each bus, pin or unit, thin over [`ops`](crate::ops).
//!
//! Each handle is a [`Client`](crate::Client) of its own, unless it was made from a
//! [`Lock`](crate::Lock). It keeps the bridge open, can move to another thread, and gives back
//! what it held when it is dropped.

mod adc;
mod batch;
mod delay;
mod gpio;
#[cfg(feature = "async")]
mod hal_async;
mod i2c;
mod onewire;
mod outputs;
mod pwm;
mod spi;
mod spi_bus;
mod system;

pub use adc::{Adc, Stream};
pub use batch::Batch;
pub use delay::Delay;
pub use gpio::{Gpio, Input, Output, Watch};
pub use i2c::I2c;
pub use onewire::OneWire;
pub use outputs::{Dmx, I2s, Led};
pub use pwm::Pwm;
pub use spi::Spi;
pub use spi_bus::SpiBus;
pub use system::{System, Uart};

/// Declares methods that each run the operation of the same name in `ops::$module`, with the
/// handle's `$unit` field, if it has one, as the first argument. With `[$unit on $bus]`, the
/// operation waits for its turn on that [`Resource`](crate::Resource).
macro_rules! forward {
    ($module:ident $unit:tt: $(
        $(#[$doc:meta])*
        fn $name:ident($($arg:ident: $type:ty),*) -> $output:ty;
    )*) => {$(
        forward!(@method $module $unit $(#[$doc])* fn $name($($arg: $type),*) -> $output);
    )*};
    (@method $module:ident [$($unit:ident $(on $bus:ident)?)?] $(#[$doc:meta])*
        fn $name:ident($($arg:ident: $type:ty),*) -> $output:ty) => {
        $(#[$doc])*
        #[doc = ""]
        #[doc = "# Errors"]
        #[doc = concat!("See [`crate::ops::", stringify!($module), "::", stringify!($name), "`].")]
        pub fn $name(&mut self, $($arg: $type),*) -> crate::Result<$output> {
            let port = self.client.port();
            let operation = crate::ops::$module::$name(port, $(self.$unit,)? $($arg),*);
            $($(
                let operation = self.client.on_bus(crate::Resource::$bus(self.$unit), operation);
            )?)?
            self.client.run(operation)
        }
    };
}
use forward;

/// Declares `lock` and `lock_async` for a handle, whose resource the closure-like argument gives.
macro_rules! lockable {
    ($what:literal, |$handle:pat_param| $resource:expr) => {
        #[doc = concat!("Locks ", $what, " for this handle, until the guard is dropped.")]
        ///
        /// # Errors
        /// Those of [`Bridge::lock`](crate::Bridge::lock).
        pub fn lock(&mut self) -> crate::Result<crate::Locked<'_, Self>> {
            self.client.share().run(self.lock_async())
        }

        /// As [`lock`](Self::lock), without blocking the thread.
        ///
        /// # Errors
        /// Those of [`Bridge::lock`](crate::Bridge::lock).
        pub async fn lock_async(&mut self) -> crate::Result<crate::Locked<'_, Self>> {
            let $handle = &*self;
            let claim = crate::lock::Claim::take(&self.client, &[$resource]).await?;
            Ok(crate::Locked {
                claim,
                handle: self,
            })
        }
    };
}
use lockable;

/// Copies what was read into the caller's buffers, in order.
fn scatter<'a>(mut bytes: &[u8], buffers: impl IntoIterator<Item = &'a mut [u8]>) {
    for buffer in buffers {
        let (own, rest) = bytes.split_at(buffer.len());
        buffer.copy_from_slice(own);
        bytes = rest;
    }
}
