//! Reads the transcripts in this folder, and damages frames by seed. The tests of several crates
//! include it by path.
#![allow(dead_code)] // Each of them uses a part.

/// One recorded transmission.
#[derive(Debug, Clone)]
pub struct Line {
    pub number: u32,
    pub name: String,
    pub from: String,
    pub bytes: Vec<u8>,
}

impl Line {
    /// Whether the other end never saw it.
    pub fn lost(&self) -> bool {
        self.name.ends_with(".lost")
    }

    /// Whether it was composed, not sent by the recorded implementation.
    pub fn composed(&self) -> bool {
        self.name.ends_with(".hand")
    }
}

/// The lines of each link in a transcript.
pub fn links(text: &str) -> Vec<Vec<Line>> {
    let line = |line: &str| {
        let words: Vec<_> = line.split_whitespace().collect();
        Line {
            number: words[0][..3].parse().unwrap(),
            name: words[0].to_owned(),
            from: words[1].split('>').next().unwrap().to_owned(),
            bytes: hex::decode(words[2]).unwrap(),
        }
    };
    let link = |text: &str| {
        text.lines()
            .skip(1)
            .filter(|l| !l.is_empty())
            .map(line)
            .collect()
    };
    text.split("\n# ==").skip(1).map(link).collect()
}

/// A wire that harms one frame in `one_in`: it is lost, cut short, has a bit flipped or has noise
/// put before it.
pub struct Noise {
    rng: fastrand::Rng,
    one_in: u32,
    spare: bool,
    pub harmed: usize,
}

impl Noise {
    pub fn new(seed: u64, one_in: u32) -> Self {
        Self {
            rng: fastrand::Rng::with_seed(seed),
            one_in,
            spare: false,
            harmed: 0,
        }
    }

    /// Never flips a top bit, such as reliable nRF RPC's sequence bit. No checksum covers that, so
    /// with a lost acknowledgment its flip makes a duplicate that no receiver can tell.
    pub fn sparing_the_sequence_bit(self) -> Self {
        Self {
            spare: true,
            ..self
        }
    }

    pub fn carry(&mut self, mut frame: Vec<u8>) -> Vec<u8> {
        if self.rng.u32(..self.one_in) != 0 {
            return frame;
        }
        self.harmed += 1;
        let at = self.rng.usize(..frame.len());
        match self.rng.u8(..4) {
            0 => frame.clear(),
            1 => frame.truncate(at),
            2 if self.spare => frame[at] ^= 1 << self.rng.u8(..7),
            2 => frame[at] ^= 1 << self.rng.u8(..8),
            _ => frame.insert(0, self.rng.u8(..)),
        }
        frame
    }
}
