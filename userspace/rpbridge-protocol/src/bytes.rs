//! Reading and writing bytes without allocating or panicking.

/// A destination for bytes. A sink cannot refuse them, so one with a limit records that it
/// overflowed.
pub trait Sink {
    /// Appends `bytes`.
    fn put(&mut self, bytes: &[u8]);
}

#[cfg(feature = "std")]
impl Sink for Vec<u8> {
    #[inline]
    fn put(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }
}

/// A value with a wire encoding. Integers are little-endian, and a tuple is its members in order.
pub trait Encode {
    /// Writes the wire form.
    fn encode(&self, out: &mut impl Sink);

    /// How many bytes [`encode`](Self::encode) writes.
    fn encoded_len(&self) -> usize {
        let mut count = Count(0);
        self.encode(&mut count);
        count.0
    }

    /// Returns the wire form in a new vector.
    #[cfg(feature = "std")]
    fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(self.encoded_len());
        self.encode(&mut out);
        out
    }
}

struct Count(usize);

impl Sink for Count {
    #[inline]
    fn put(&mut self, bytes: &[u8]) {
        self.0 = self.0.saturating_add(bytes.len());
    }
}

impl Encode for [u8] {
    fn encode(&self, out: &mut impl Sink) {
        out.put(self);
    }
}

impl<const N: usize> Encode for [u8; N] {
    fn encode(&self, out: &mut impl Sink) {
        out.put(self);
    }
}

impl Encode for () {
    fn encode(&self, _: &mut impl Sink) {}
}

impl<T: Encode + ?Sized> Encode for &T {
    fn encode(&self, out: &mut impl Sink) {
        (**self).encode(out);
    }
}

impl<A: Encode, B: Encode> Encode for (A, B) {
    fn encode(&self, out: &mut impl Sink) {
        self.0.encode(out);
        self.1.encode(out);
    }
}

/// A [`Sink`] that fills a slice.
#[derive(Debug)]
pub struct Writer<'a> {
    buffer: &'a mut [u8],
    len: usize,
}

impl<'a> Writer<'a> {
    /// Creates a writer at the start of `buffer`.
    pub fn new(buffer: &'a mut [u8]) -> Self {
        Self { buffer, len: 0 }
    }

    /// Returns what was written, or `None` if it did not fit.
    pub fn finish(self) -> Option<&'a [u8]> {
        self.buffer.get(..self.len)
    }
}

impl Sink for Writer<'_> {
    #[inline]
    fn put(&mut self, bytes: &[u8]) {
        copy_at(self.buffer, self.len, bytes);
        self.len = self.len.saturating_add(bytes.len());
    }
}

/// Copies `bytes` to `buffer[at..]` if they fit. Returns whether they did.
#[inline]
pub fn copy_at(buffer: &mut [u8], at: usize, bytes: &[u8]) -> bool {
    let Some(target) = buffer.get_mut(at..).and_then(|b| b.get_mut(..bytes.len())) else {
        return false;
    };
    target.copy_from_slice(bytes);
    true
}

/// Reads values from the front of a slice. Each method returns `None` if too few bytes are left.
#[derive(Clone, Debug)]
pub struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    /// Creates a reader at the start of `bytes`.
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    /// Returns the bytes not yet taken.
    pub fn remaining(&self) -> &'a [u8] {
        self.0
    }

    /// Takes everything that is left.
    pub fn rest(&mut self) -> &'a [u8] {
        core::mem::take(&mut self.0)
    }

    /// Takes `len` bytes.
    pub fn take(&mut self, len: usize) -> Option<&'a [u8]> {
        let (taken, rest) = self.0.split_at_checked(len)?;
        self.0 = rest;
        Some(taken)
    }

    /// Takes `N` bytes.
    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (taken, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*taken)
    }
}

macro_rules! integers {
    ($($int:ident)*) => {$(
        impl Reader<'_> {
            #[doc = concat!("Takes a little-endian `", stringify!($int), "`.")]
            pub fn $int(&mut self) -> Option<$int> {
                self.array().map($int::from_le_bytes)
            }
        }

        impl Encode for $int {
            fn encode(&self, out: &mut impl Sink) {
                out.put(&self.to_le_bytes());
            }
        }
    )*};
}

integers!(u8 u16 i16 u32 u64);
