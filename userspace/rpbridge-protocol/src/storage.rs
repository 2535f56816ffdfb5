//! Memory for whole messages, supplied by whoever embeds the crate.

use crate::bytes::{Encode, Sink, copy_at};
use crate::fragment::MAX_MESSAGE_LEN;

/// Room for one message. A conforming end needs [`MAX_MESSAGE_LEN`] bytes of it.
pub trait Storage {
    /// Stores `bytes` at offset `at`, which is never past what was stored before. Returns `false`
    /// if they do not fit.
    fn store(&mut self, at: usize, bytes: &[u8]) -> bool;

    /// Returns a slice that starts with the bytes stored so far.
    fn stored(&self) -> &[u8];
}

impl Storage for &mut [u8] {
    fn store(&mut self, at: usize, bytes: &[u8]) -> bool {
        copy_at(self, at, bytes)
    }

    fn stored(&self) -> &[u8] {
        self
    }
}

/// Grows on demand, so that a connection with small messages stays small.
#[cfg(feature = "std")]
impl Storage for Vec<u8> {
    fn store(&mut self, at: usize, bytes: &[u8]) -> bool {
        self.truncate(at);
        self.extend_from_slice(bytes);
        true
    }

    fn stored(&self) -> &[u8] {
        self
    }
}

/// A message of at most [`MAX_MESSAGE_LEN`] bytes in a [`Storage`].
#[derive(Debug)]
pub(crate) struct Buffer<S> {
    pub(crate) storage: S,
    len: usize,
    overflowed: bool,
}

impl<S: Storage> Buffer<S> {
    pub(crate) const fn new(storage: S) -> Self {
        Self {
            storage,
            len: 0,
            overflowed: false,
        }
    }

    pub(crate) fn clear(&mut self) {
        self.len = 0;
        self.overflowed = false;
    }

    /// Replaces the contents. Returns whether the new ones fit.
    pub(crate) fn set(&mut self, value: &(impl Encode + ?Sized)) -> bool {
        self.clear();
        value.encode(self);
        !self.overflowed
    }

    pub(crate) fn overflowed(&self) -> bool {
        self.overflowed
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        self.storage.stored().get(..self.len).unwrap_or_default()
    }
}

impl<S: Storage> Sink for Buffer<S> {
    fn put(&mut self, bytes: &[u8]) {
        let end = self.len.saturating_add(bytes.len());
        if !self.overflowed && end <= MAX_MESSAGE_LEN && self.storage.store(self.len, bytes) {
            self.len = end;
        } else {
            self.overflowed = true;
        }
    }
}
