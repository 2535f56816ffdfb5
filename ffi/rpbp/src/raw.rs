//! From C's pointers to Rust's references.

use core::ffi::{c_char, c_int, c_void};
use core::{ptr, slice};

use rpbridge_protocol::{MAX_MESSAGE_LEN, Sink, Status, Writer};

use crate::abi::rpbp_input;

/// Room for one message, in the caller's memory.
pub type Region = &'static mut [u8];

/// # Safety
/// `data` is NULL or has `len` bytes, for as long as the result is used.
pub unsafe fn bytes<'a>(data: *const u8, len: usize) -> &'a [u8] {
    if data.is_null() {
        return &[];
    }
    // SAFETY: the caller's promise.
    unsafe { slice::from_raw_parts(data, len) }
}

/// Writes an output, which may be uninitialised, and gives the status for C.
///
/// # Safety
/// `out` is NULL or has room for a `T`.
pub unsafe fn output<T>(out: *mut T, result: Result<T, Status>) -> c_int {
    let status = match result {
        _ if out.is_null() => Status::EINVAL,
        Err(status) => status,
        Ok(value) => {
            // SAFETY: the caller's promise.
            unsafe { out.write(value) };
            Status::OK
        }
    };
    status.0.into()
}

/// Has `write` fill C's buffer, and gives the length, or 0 if it did not fit.
///
/// # Safety
/// `out` is NULL or has `capacity` bytes.
pub unsafe fn fill(out: *mut u8, capacity: usize, write: impl FnOnce(&mut Writer<'_>)) -> usize {
    if out.is_null() {
        return 0;
    }
    // SAFETY: the caller's promise.
    let mut writer = Writer::new(unsafe { slice::from_raw_parts_mut(out, capacity) });
    write(&mut writer);
    writer.finish().map_or(0, <[u8]>::len)
}

/// Lets `take` consume the front of C's input.
///
/// # Safety
/// `input` describes valid bytes, for as long as the result is used.
pub unsafe fn consume<'a, R>(input: &mut rpbp_input, take: impl FnOnce(&mut &'a [u8]) -> R) -> R {
    // SAFETY: the caller's promise.
    let mut rest = unsafe { bytes(input.bytes, input.len) };
    let result = take(&mut rest);
    (input.bytes, input.len) = (rest.as_ptr(), rest.len());
    result
}

/// The size of a `T` with `regions` behind it.
pub const fn size_with<T>(regions: usize) -> usize {
    size_of::<T>() + regions * MAX_MESSAGE_LEN
}

/// Copies `template` into C's memory, and carves `N` regions out of what follows. Built in the
/// usual way, these objects would pass through the stack, and a kernel's is too small for them.
///
/// # Safety
/// `memory` is NULL or has `size` bytes that outlive the result. `template` owns nothing.
pub unsafe fn place<T, const N: usize>(
    memory: *mut c_void,
    size: usize,
    template: &T,
) -> Option<(&'static mut T, [Region; N])> {
    const { assert!(align_of::<T>() <= 8) };
    let object = memory.cast::<T>();
    if object.is_null() || !object.is_aligned() || size < size_with::<T>(N) {
        return None;
    }
    // SAFETY: the object and the regions lie within `size` bytes, do not overlap, and are
    // initialised before they are borrowed.
    unsafe {
        ptr::copy_nonoverlapping(template, object, 1);
        let rest = object.add(1).cast::<u8>();
        rest.write_bytes(0, N * MAX_MESSAGE_LEN);
        let region = |n| slice::from_raw_parts_mut(rest.add(n * MAX_MESSAGE_LEN), MAX_MESSAGE_LEN);
        Some((&mut *object, core::array::from_fn(region)))
    }
}

/// Makes a C string of untrusted text, cut to fit, with `?` for what is not printable ASCII.
pub fn copy_text<const N: usize>(target: &mut [c_char; N], text: impl IntoIterator<Item = u8>) {
    *target = [0; N];
    for (slot, byte) in target.iter_mut().take(N - 1).zip(text) {
        *slot = if (b' '..=b'~').contains(&byte) {
            byte
        } else {
            b'?'
        } as c_char;
    }
}

/// A C callback that takes bytes.
#[derive(Clone, Copy)]
pub struct Callback {
    pub send: Option<unsafe extern "C" fn(*mut c_void, *const u8, usize)>,
    pub context: *mut c_void,
}

impl Sink for Callback {
    fn put(&mut self, bytes: &[u8]) {
        if let Some(send) = self.send {
            // SAFETY: C gave this function for this context.
            unsafe { send(self.context, bytes.as_ptr(), bytes.len()) }
        }
    }
}
