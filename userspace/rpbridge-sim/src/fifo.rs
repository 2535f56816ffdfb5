//! A queue of bytes that is always one slice.

#[derive(Default)]
pub(crate) struct Fifo {
    bytes: Vec<u8>,
    start: usize,
}

impl Fifo {
    pub fn as_slice(&self) -> &[u8] {
        &self.bytes[self.start..]
    }

    /// Returns the oldest bytes, at most `limit` of them.
    pub fn front(&self, limit: usize) -> &[u8] {
        &self.as_slice()[..limit.min(self.len())]
    }

    pub fn len(&self) -> usize {
        self.bytes.len() - self.start
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Returns the storage, to be appended to and nothing else.
    pub fn tail(&mut self) -> &mut Vec<u8> {
        if self.start >= self.len() {
            self.bytes.drain(..self.start);
            self.start = 0;
        }
        &mut self.bytes
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.tail().extend_from_slice(bytes);
    }

    pub fn consume(&mut self, count: usize) {
        self.start += count.min(self.len());
    }

    /// Moves as much as fits into `buffer`, and returns how much that was.
    pub fn pop_into(&mut self, buffer: &mut [u8]) -> usize {
        let count = buffer.len().min(self.len());
        buffer[..count].copy_from_slice(self.front(count));
        self.consume(count);
        count
    }

    pub fn clear(&mut self) {
        self.start = self.bytes.len();
    }
}
