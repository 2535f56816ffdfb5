//! Escapes untrusted text, so that it cannot start a new line, control a terminal or reorder what
//! is displayed.
//!
//! [`Printable`] is for plain text, and [`JsonEscaped`] is for text that is or contains JSON. Both
//! escape control characters, bidirectional overrides, zero-width characters and combining marks.

use core::fmt::{self, Write};

/// Whether `c` is safe to print as it is.
fn is_visible(c: char) -> bool {
    matches!(c, ' '..='~') || c.escape_debug().len() == 1
}

/// Displays untrusted bytes as one line of terminal text.
///
/// Invisible characters and backslashes become Rust escapes such as `\n` and `\u{1b}`. Bytes that
/// are not UTF-8 become escapes such as `\xff`.
#[derive(Clone, Copy, Debug)]
pub struct Printable<'a>(pub &'a [u8]);

impl fmt::Display for Printable<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in self.0.utf8_chunks() {
            for c in chunk.valid().chars() {
                if is_visible(c) && c != '\\' {
                    f.write_char(c)?;
                } else {
                    write!(f, "{}", c.escape_debug())?;
                }
            }
            write!(f, "{}", chunk.invalid().escape_ascii())?;
        }
        Ok(())
    }
}

/// Displays compact JSON, or a line that contains some, with `\uXXXX` escapes.
///
/// Quotes and backslashes are left alone, so the JSON still parses to the same value.
#[derive(Clone, Copy, Debug)]
pub struct JsonEscaped<'a> {
    text: &'a str,
    ascii_only: bool,
}

impl<'a> JsonEscaped<'a> {
    /// Escapes only the invisible characters of `text`.
    pub fn new(text: &'a str) -> Self {
        Self {
            text,
            ascii_only: false,
        }
    }

    /// Escapes every character of `text` that is not printable ASCII.
    pub fn ascii(text: &'a str) -> Self {
        Self {
            text,
            ascii_only: true,
        }
    }

    fn must_escape(&self, c: char) -> bool {
        !is_visible(c) || self.ascii_only && !c.is_ascii()
    }
}

impl fmt::Display for JsonEscaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for piece in self.text.split_inclusive(|c| self.must_escape(c)) {
            let mut chars = piece.chars();
            match chars.next_back() {
                Some(last) if self.must_escape(last) => {
                    f.write_str(chars.as_str())?;
                    for unit in last.encode_utf16(&mut [0; 2]) {
                        write!(f, "\\u{unit:04x}")?;
                    }
                }
                _ => f.write_str(piece)?,
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_escapers_escape_controls_bidi_marks_and_zero_width_characters() {
        let controls = ('\0'..' ').chain('\x7f'..='\u{9f}');
        let bidi = ('\u{202a}'..='\u{202e}').chain('\u{2066}'..='\u{2069}');
        let others = "\u{61c}\u{200b}\u{200e}\u{200f}\u{2028}\u{2029}\u{feff}".chars();
        for c in controls.chain(bidi).chain(others) {
            let text = format!("a{c}b");
            let plain = Printable(text.as_bytes()).to_string();
            assert!(plain.starts_with("a\\") && !plain.contains(c), "{plain:?}");
            let json = format!("a\\u{:04x}b", u32::from(c));
            assert_eq!(JsonEscaped::new(&text).to_string(), json);
            assert_eq!(JsonEscaped::ascii(&text).to_string(), json);
        }
    }

    #[test]
    fn terminal_text_keeps_quotes_and_escapes_backslashes_and_invalid_bytes() {
        let shown = Printable(b"'\"\\\xc3\xa9\xff").to_string();
        assert_eq!(shown, r#"'"\\é\xff"#);
    }

    #[test]
    fn json_keeps_its_own_escapes_and_uses_surrogate_pairs() {
        let json = "\"\\n é😀\u{e0001}\"";
        let escaped = JsonEscaped::new(json).to_string();
        assert_eq!(escaped, r#""\n é😀\udb40\udc01""#);
        let ascii = JsonEscaped::ascii(json).to_string();
        assert_eq!(ascii, r#""\n \u00e9\ud83d\ude00\udb40\udc01""#);
    }
}
