//! The C ABI over [`rpbridge_protocol`]. `ffi/include/rpbp.h` documents it.
//!
//! The types in [`abi`] are what `bindgen` makes of that header, and each function here is checked
//! against its declaration there, so the two cannot drift apart.
//!
//! # Safety
//!
//! Every function has the same contract. A pointer is NULL, or valid for what the header says that
//! it points to, and nothing else uses that memory during the call.

#![no_std]
#![allow(unsafe_code, reason = "this is the boundary to C")]
#![allow(missing_docs, clippy::missing_safety_doc, reason = "see the header")]

/// Fails the build unless each function has the signature that the header declares.
macro_rules! declared {
    ($($function:ident),* $(,)?) => {
        const _: () = { $(let _ = [$function, $crate::abi::$function];)* };
    };
}

#[allow(non_camel_case_types, clippy::undocumented_unsafe_blocks)]
#[rustfmt::skip]
pub mod abi;
pub mod caps;
pub mod command;
mod constants;
pub mod event;
pub mod frame;
pub mod guest;
pub mod hub;
mod raw;
