//! Lines of text, in whichever encoding and with whichever line ends it was saved.

use rpbridge_protocol::escape::JsonEscaped;

use super::Error;
use super::source::Source;
use crate::links::Links;

/// The longest line, in bytes of the input.
const MAX_LINE_LEN: usize = 16 << 20;

pub(super) fn is_line_end(c: char) -> bool {
    matches!(c, '\n' | '\r')
}

/// Strips from a line what a terminal or an editor would not have shown.
pub(super) fn visible(line: &str) -> String {
    let mut pieces = line.split("\x1b[");
    let first = pieces.next().unwrap_or_default();
    // Colours, as `xxd` and `grep` write them: numbers, then a letter.
    let uncoloured = pieces.flat_map(|piece| {
        let end = piece.trim_start_matches(|c: char| c.is_ascii_digit() || c == ';');
        match end.strip_prefix(['m', 'K']) {
            Some(rest) => ["", rest],
            None => ["\x1b[", piece],
        }
    });
    let mut line: String = [first].into_iter().chain(uncoloured).collect();
    // Byte-order marks, also of files that were joined; zero-width spaces; DOS's end of file.
    line.retain(|c| !matches!(c, '\u{feff}' | '\u{200b}' | '\x1a'));
    line
}

/// UTF-8, UTF-16 or UTF-32. Legacy code pages pass as UTF-8: only comments can tell them apart.
#[derive(Clone, Copy, Debug)]
pub(super) struct Encoding {
    width: usize,
    big_endian: bool,
}

impl Encoding {
    pub(super) const UTF8: Self = Self::new(1, false);

    const fn new(width: usize, big_endian: bool) -> Self {
        Self { width, big_endian }
    }

    /// The encoding in which `sample` is text, if there is one. A byte-order mark alone does not
    /// prove it, since noise on a link may look like one.
    pub(super) fn of(sample: &[u8]) -> Option<Self> {
        let wide = [(2, false), (2, true), (4, false), (4, true)];
        let wide = wide.map(|(width, big_endian)| Self::new(width, big_endian));
        [Self::UTF8].into_iter().chain(wide).find(|encoding| {
            let text = encoding.decode(sample);
            let marked = text.starts_with('\u{feff}');
            let allowed = |c| matches!(c, '\t'..='\r' | '\x1a' | '\x1b' | ' '..);
            let odd = |c: &char| match encoding.width {
                1 => *c == char::REPLACEMENT_CHARACTER,
                _ => !marked && !c.is_ascii(),
            };
            (encoding.width == 1 || !text.is_empty())
                && text.chars().all(allowed)
                && 2 * text.chars().filter(odd).count() <= text.chars().count()
        })
    }

    fn unit(self, bytes: &[u8]) -> u32 {
        let push = |unit, byte: &u8| unit << 8 | u32::from(*byte);
        if self.big_endian {
            bytes.iter().fold(0, push)
        } else {
            bytes.iter().rfold(0, push)
        }
    }

    /// Decodes text. UTF-16 characters outside the basic plane are replaced, since they cannot be
    /// data.
    pub(super) fn decode(self, bytes: &[u8]) -> String {
        if self.width == 1 {
            return String::from_utf8_lossy(bytes).into_owned();
        }
        let units = bytes.chunks_exact(self.width).map(|unit| self.unit(unit));
        units
            .map(|unit| char::from_u32(unit).unwrap_or(char::REPLACEMENT_CHARACTER))
            .collect()
    }
}

/// Reads lines that end in LF, CR LF or CR.
pub(super) struct Lines<'a, 'b> {
    source: &'a mut Source<'b>,
    encoding: Encoding,
    after_cr: bool,
    /// The number of the line last returned.
    pub(super) number: u64,
}

impl<'a, 'b> Lines<'a, 'b> {
    pub(super) fn new(source: &'a mut Source<'b>, encoding: Encoding) -> Self {
        Self {
            source,
            encoding,
            after_cr: false,
            number: 0,
        }
    }

    pub(super) fn error(&self, message: impl Into<String>) -> Error {
        Error::Line(self.number, JsonEscaped::new(&message.into()).to_string())
    }

    pub(super) fn next(&mut self, links: &mut Links<'_>) -> Result<Option<String>, Error> {
        let width = self.encoding.width;
        let mut len = 0;
        let end = loop {
            let Some(unit) = self.source.bytes().get(len..len + width) else {
                if self.source.more(links)? {
                    continue;
                }
                break None;
            };
            match char::from_u32(self.encoding.unit(unit)) {
                Some('\n') if len == 0 && self.after_cr => {
                    self.after_cr = false;
                    self.source.consume(width);
                }
                Some(end) if is_line_end(end) => break Some(end),
                _ if len >= MAX_LINE_LEN => {
                    self.number += 1;
                    return Err(self.error("the line is longer than 16 MiB"));
                }
                _ => len += width,
            }
        };
        let bytes = self.source.bytes();
        if bytes.is_empty() {
            return Ok(None);
        }
        self.number += 1;
        if end.is_none() && len < bytes.len() {
            return Err(self.error("the text ends in the middle of a character"));
        }
        let line = visible(&self.encoding.decode(&bytes[..len]));
        self.after_cr = end == Some('\r');
        self.source
            .consume(if end.is_some() { len + width } else { len });
        Ok(Some(line))
    }
}
