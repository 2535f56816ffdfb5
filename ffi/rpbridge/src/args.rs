//! Arguments from C, checked before anything is done. All use of raw pointers is here.

#![allow(unsafe_code, reason = "this is the boundary to C")]

use std::ffi::{CStr, c_char};
use std::ptr::NonNull;
use std::sync::{Mutex, MutexGuard, PoisonError};

use rpbridge::ops::i2c::Message;
use rpbridge::ops::onewire::Rom;
use rpbridge::ops::spi::Segment;
use rpbridge::{Bridge, Error, Pin};

use crate::abi::{rpbridge_i2c_message, rpbridge_rom, rpbridge_spi_segment};
use crate::error::{Failure, Result};
use crate::list::List;
use crate::{device, events};

/// What an argument is to the body of a function.
pub trait Arg: Sized {
    /// What it is to C.
    type Raw;
    /// `usize` if a length comes with it.
    type Len;

    /// # Safety
    /// A pointer is NULL, or valid as the header says for as long as the result is used.
    unsafe fn check(raw: Self::Raw, len: Self::Len) -> Result<Self>;
}

/// An argument that holds no pointer.
pub trait Plain: Sized {
    type Raw;

    fn check(raw: Self::Raw) -> Result<Self>;
}

/// Implements [`Arg`], under its contract.
macro_rules! args {
    ($(impl [$($generics:tt)*] $type:ty = |$raw:ident: $raw_type:ty, $len:tt: $len_type:ty|
        $body:block)*) => {$(
        impl<$($generics)*> Arg for $type {
            type Raw = $raw_type;
            type Len = $len_type;

            unsafe fn check($raw: Self::Raw, $len: Self::Len) -> Result<Self> $body
        }
    )*};
}

args! {
    impl [T: Plain] T = |raw: <T as Plain>::Raw, _: ()| { Plain::check(raw) }

    impl [] &device::Device = |raw: *mut device::Device, _: ()| {
        // SAFETY: the object is alive, and is only ever shared.
        Ok(unsafe { one(raw)?.as_ref() })
    }

    impl [] Bridge = |raw: *mut device::Device, _: ()| {
        // SAFETY: as for a device.
        Ok(unsafe { one(raw)?.as_ref() }.threads.bridge())
    }

    impl [] &List = |raw: *const List, _: ()| {
        // SAFETY: as for a device.
        Ok(unsafe { one(raw)?.as_ref() })
    }

    impl [T] &events::Source<T> = |raw: *mut events::Source<T>, _: ()| {
        // SAFETY: as for a device.
        Ok(unsafe { one(raw)?.as_ref() })
    }

    impl [T] MutexGuard<'_, T> = |raw: *mut Mutex<T>, _: ()| {
        // SAFETY: as for a device.
        Ok(lock(unsafe { one(raw)?.as_ref() }))
    }

    impl [T] Option<Box<T>> = |raw: *mut T, _: ()| {
        // SAFETY: it came from `Out::give`, and the caller frees it once.
        Ok(one(raw).ok().map(|object| unsafe { Box::from_raw(object.as_ptr()) }))
    }

    impl [] &str = |raw: *const c_char, _: ()| {
        // SAFETY: it is a C string.
        let text = unsafe { CStr::from_ptr(one(raw)?.as_ptr()) };
        Ok(text.to_str().map_err(|_| Error::invalid("is not UTF-8"))?)
    }

    impl [] Option<&str> = |raw: *const c_char, _: ()| {
        // SAFETY: it is NULL or a C string.
        (!raw.is_null()).then(|| unsafe { Arg::check(raw, ()) }).transpose()
    }

    impl [] Option<Rom> = |raw: *const rpbridge_rom, _: ()| {
        // SAFETY: it is NULL or a ROM code, which needs no alignment.
        Ok(unsafe { raw.as_ref() }.map(|rom| Rom(rom.bytes)))
    }

    impl [T] &[T] = |raw: *const T, len: usize| {
        // SAFETY: it has `len` items. Bodies write their outputs after their last use of it.
        Ok(unsafe { many(raw, len)?.as_ref() })
    }

    impl [] Vec<Pin> = |raw: *const u8, len: usize| {
        // SAFETY: it has `len` bytes.
        Ok(unsafe { many(raw, len)?.as_ref() }.iter().copied().map(Pin).collect())
    }

    impl [T] Out<T> = |raw: *mut T, _: ()| { one(raw).map(Out) }

    impl [T] Buffer<T> = |raw: *mut T, len: usize| { many(raw, len).map(Buffer) }

    impl [] Transfer<Message<'_>> = |raw: *const rpbridge_i2c_message, len: usize| {
        // SAFETY: the array has `len` messages, and each one's `tx` has its `len` bytes.
        let messages = unsafe { many(raw, len)?.as_ref() };
        let parts = messages.iter().map(|&rpbridge_i2c_message { addr, tx, rx, len }| {
            // SAFETY: as above.
            Ok(match unsafe { directions(tx, rx, len) }? {
                (Some(data), None) => (Message::Write { addr, data }, None),
                (None, rx @ Some(_)) => (Message::Read { addr, len }, rx),
                (None, None) => return Err(Failure::null("has neither tx nor rx")),
                _ => return Err(Error::invalid("has both tx and rx").into()),
            })
        });
        Transfer::new(parts)
    }

    impl [] Transfer<Segment<'_>> = |raw: *const rpbridge_spi_segment, len: usize| {
        // SAFETY: the array has `len` segments, and each one's `tx` has its `len` bytes.
        let segments = unsafe { many(raw, len)?.as_ref() };
        let parts = segments.iter().map(|&rpbridge_spi_segment { tx, rx, len }| {
            // SAFETY: as above.
            Ok(match unsafe { directions(tx, rx, len) }? {
                (Some(tx), None) => (Segment::write(tx), None),
                (Some(tx), rx) => (Segment::duplex(tx), rx),
                (None, rx) => (Segment::read(len), rx),
            })
        });
        Transfer::new(parts)
    }
}

fn one<T>(raw: *const T) -> Result<NonNull<T>> {
    match NonNull::new(raw.cast_mut()) {
        None => Err(Failure::null("is NULL")),
        Some(pointer) if pointer.is_aligned() => Ok(pointer),
        Some(_) => Err(Error::invalid("is not aligned").into()),
    }
}

fn many<T>(raw: *const T, len: usize) -> Result<NonNull<[T]>> {
    let start = match len {
        0 => NonNull::dangling(),
        _ => one(raw)?,
    };
    Ok(NonNull::slice_from_raw_parts(start, possible::<T>(len)?))
}

/// Catches a negative number that was passed as a length.
fn possible<T>(len: usize) -> Result<usize> {
    let layout = std::alloc::Layout::array::<T>(len);
    Ok(layout
        .map(|_| len)
        .map_err(|_| Error::invalid("has an impossible length"))?)
}

/// What a part of a transfer sends, and where it receives.
///
/// # Safety
/// Each pointer is NULL, or valid for `len` bytes.
unsafe fn directions<'a>(tx: *const u8, rx: *mut u8, len: usize) -> Result<(Option<&'a [u8]>, Rx)> {
    let len = possible::<u8>(len)?;
    let bytes = |raw| NonNull::new(raw).map(|start| NonNull::slice_from_raw_parts(start, len));
    // SAFETY: the caller has promised it.
    let tx = bytes(tx.cast_mut()).map(|tx| unsafe { tx.as_ref() });
    Ok((tx, bytes(rx).map(Buffer)))
}

/// A panic is reported, and leaves an object fit to be used or freed.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A place for one result.
pub struct Out<T>(NonNull<T>);

impl<T> Out<T> {
    pub fn set(self, value: T) -> Result<()> {
        // SAFETY: it was checked, and the caller has promised that it can be written.
        unsafe { self.0.write(value) };
        Ok(())
    }
}

impl<T> Out<*mut T> {
    /// Hands an object over to C.
    pub fn give(self, object: T) -> Result<()> {
        self.set(Box::into_raw(Box::new(object)))
    }
}

/// A place for several results. It is never a Rust slice, since it may be uninitialised, and may
/// overlap an input.
pub struct Buffer<T>(NonNull<[T]>);

impl<T: Copy> Buffer<T> {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Writes `items` from the start, if they fit.
    pub fn fill(self, items: &[T]) -> Result<()> {
        if items.len() > self.len() {
            return Err(Failure::short(items.len(), self.len()));
        }
        // SAFETY: they fit, and the caller has promised that it can be written.
        unsafe {
            self.0
                .cast::<T>()
                .as_ptr()
                .copy_from(items.as_ptr(), items.len())
        };
        Ok(())
    }

    /// As [`fill`](Self::fill), and tells how many there are even if they do not fit.
    pub fn fill_counted(self, items: &[T], count: Out<usize>) -> Result<()> {
        count.set(items.len())?;
        self.fill(items)
    }
}

/// Where a part of a transfer wants what it reads, if anywhere.
type Rx = Option<Buffer<u8>>;

/// The parts of an I2C or SPI transfer.
pub struct Transfer<T> {
    pub parts: Vec<T>,
    pub buffers: Vec<Rx>,
}

impl<T> Transfer<T> {
    fn new(parts: impl Iterator<Item = Result<(T, Rx)>>) -> Result<Self> {
        let (parts, buffers) = parts.collect::<Result<_>>()?;
        Ok(Self { parts, buffers })
    }
}
