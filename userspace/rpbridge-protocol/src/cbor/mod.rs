//! As much of CBOR (RFC 8949) as RPBP needs, without an allocator.

mod read;
mod write;

pub use read::{Item, Items, MAX_DEPTH};
pub use write::Cbor;

const UINT: u8 = 0;
const BYTES: u8 = 2;
const TEXT: u8 = 3;
const ARRAY: u8 = 4;
const MAP: u8 = 5;
const TAG: u8 = 6;
const SIMPLE: u8 = 7;
