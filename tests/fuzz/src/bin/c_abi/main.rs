//! The C ABI of `rpbp.h`, called as C calls it. It writes only within the memory that it is given,
//! and hands back only pointers that the header allows.

#![no_main]
#![allow(unsafe_code, reason = "these are the calls that C makes")]

mod codec;
mod hub;

use std::ffi::c_void;

use rpbridge_fuzz::Script;

const FENCE: u8 = 0xa5;
const FENCE_WORDS: usize = 8;

/// Dirty memory of an exact size, between fences that are checked when it is dropped.
struct Fenced {
    words: Vec<u64>,
    size: usize,
}

impl Fenced {
    fn new(size: usize) -> Self {
        let words = vec![u64::from_ne_bytes([FENCE; 8]); size.div_ceil(8) + 2 * FENCE_WORDS];
        Self { words, size }
    }

    fn start(&mut self) -> *mut c_void {
        self.words.as_mut_ptr().wrapping_add(FENCE_WORDS).cast()
    }

    fn bytes(&self) -> impl Iterator<Item = u8> {
        let words = self.words[FENCE_WORDS..].iter();
        words.flat_map(|word| word.to_ne_bytes())
    }
}

impl Drop for Fenced {
    fn drop(&mut self) {
        let before = self.words[..FENCE_WORDS].iter();
        let after = self.words[FENCE_WORDS + self.size / 8..].iter();
        let mut fences = (before.flat_map(|word| word.to_ne_bytes())).chain(
            after
                .flat_map(|word| word.to_ne_bytes())
                .skip(self.size % 8),
        );
        assert!(fences.all(|byte| byte == FENCE), "a write out of bounds");
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    // The last byte chooses, so that any payload or map is a seed.
    if data.last().is_some_and(|last| last % 4 == 3) {
        hub::run(Script(data));
    } else {
        codec::payload(data);
        codec::frames(data);
    }
});
