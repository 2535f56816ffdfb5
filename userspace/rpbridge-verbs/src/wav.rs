//! Parses the header of a WAV file. The existing crates insist on correct chunk lengths, which a
//! program that writes to a pipe cannot know.

use std::io::{self, Cursor, Read};

use rpbridge::protocol::Reader;
use rpbridge::{Error, Result};

use crate::Input;
use crate::context::file_error;
use crate::output_unit::read_full;

const PCM: u16 = 1;
const EXTENSIBLE: u16 = 0xfffe;

/// Skips any WAV header. Returns the samples, and the sample rate if the file is a WAV file.
pub(crate) async fn samples(mut input: Input) -> Result<(Input, Option<u32>)> {
    let start = read_full(&mut input, 12).await?;
    if !start.starts_with(b"RIFF") {
        input.reader = Box::new(Cursor::new(start).chain(input.reader));
        return Ok((input, None));
    }
    let mut rate = None;
    loop {
        let head = read_full(&mut input, 8).await?;
        let mut head = Reader::new(&head);
        let (name, len) = head.take(4).zip(head.u32()).ok_or_else(malformed)?;
        if name == b"data" {
            // A writer that does not know the length puts 0 or a huge value here.
            input.len = (1..0x7fff_0000).contains(&len).then_some(len.into());
            input.reader = Box::new(input.reader.take(input.len.unwrap_or(u64::MAX)));
            return Ok((input, Some(rate.ok_or_else(malformed)?)));
        }
        let padded = u64::from(len).next_multiple_of(2);
        let first = read_full(&mut input, padded.min(16) as usize).await?;
        if name == b"fmt " {
            rate = Some(rate_of(&first)?);
        }
        let mut rest = input.reader.by_ref().take(padded - first.len() as u64);
        io::copy(&mut rest, &mut io::sink()).map_err(|e| file_error("cannot read the input", e))?;
    }
}

fn rate_of(format: &[u8]) -> Result<u32> {
    let mut format = Reader::new(format);
    let mut fields = || {
        let (tag, channels, hz) = (format.u16()?, format.u16()?, format.u32()?);
        format.take(6)?;
        Some((tag, channels, hz, format.u16()?))
    };
    match fields().ok_or_else(malformed)? {
        (PCM | EXTENSIBLE, 2, hz, 16) => Ok(hz),
        (_, channels, _, bits) => Err(Error::invalid(format!(
            "I2S plays PCM with 2 channels of 16 bits, not {channels} of {bits}: convert the file, \
             as with sox IN.wav -c 2 -b 16 OUT.wav"
        ))),
    }
}

fn malformed() -> Error {
    Error::invalid("cannot read the WAV file: it has no format, or no samples")
}
