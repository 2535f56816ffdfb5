//! The C ABI over [`rpbridge`]. `ffi/include/rpbridge.h` documents it.
//!
//! `abi.rs` is what `bindgen` makes of that header. `api!` checks each function against its
//! declaration there, and `link.sh` fails if one is missing, so the two cannot drift apart.
//!
//! # Safety
//!
//! Every function has the same contract: a pointer is NULL, or valid for what the header says that
//! it points to.

/// Defines functions of the C ABI, whose bodies are safe Rust.
///
/// Each argument arrives checked, as its [`Arg`](args::Arg) type; `name[len]` stands for a pointer
/// and its length. The body gives a [`Result`](error::Result) of a [`Return`](error::Return).
macro_rules! api {
    ($(fn $name:ident($($arg:ident $([$len:ident])?: $type:ty),* $(,)?) $(-> $output:ty)?
        $body:block)*) => {$(
        #[allow(unsafe_code, unused_mut, unused_parens)]
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(
            $($arg: <$type as crate::args::Arg>::Raw, $($len: usize,)?)*
        ) -> <($($output)?) as crate::error::Return>::Raw {
            crate::error::guard::<($($output)?)>(|| {
                // SAFETY: this is the contract of every function.
                $(let mut $arg: $type = unsafe { crate::args::Arg::check($arg, ($($len)?)) }
                    .map_err(|failure| failure.in_argument(stringify!($name), stringify!($arg)))?;)*
                $body
            })
        }

        const _: () = _ = [$name, crate::abi::$name];
    )*};
}

#[allow(dead_code, improper_ctypes, non_camel_case_types, unsafe_code)]
#[allow(clippy::undocumented_unsafe_blocks)]
#[rustfmt::skip]
mod abi;
mod adc;
mod args;
mod background;
mod batch;
mod capabilities;
mod choices;
mod device;
mod error;
mod events;
mod gpio;
mod i2c;
mod list;
mod lock;
mod onewire;
mod outputs;
mod per_thread;
mod pwm;
mod spi;
mod system;

/// What the header's opaque types are.
#[allow(non_camel_case_types)]
mod opaque {
    use std::sync::Mutex;

    pub type rpbridge = crate::device::Device;
    pub type rpbridge_batch = Mutex<crate::batch::Batch>;
    pub type rpbridge_list = crate::list::List;
    pub type rpbridge_spi = Mutex<crate::spi::Chip>;
    pub type rpbridge_stream = crate::events::Stream;
    pub type rpbridge_watch = crate::events::Watch;
}
