//! Parsers for the values in a line or an option. They accept the same forms as the bus verbs, and
//! their error messages quote the offending word.

use rpbridge_verbs::values;
use std::time::Duration;

/// Parses an integer such as `72`, `0x48` or `-2`.
///
/// # Errors
///
/// Fails if the word is not a number, or does not fit `T`.
pub fn number<T: TryFrom<i64>>(word: &str) -> Result<T, String> {
    let (sign, digits) = match word.strip_prefix('-') {
        Some(digits) => (-1, digits),
        None => (1, word),
    };
    let value = values::number::<i64>(digits);
    let value =
        sign * value.map_err(|_| format!("expected a number, found {:?}", excerpt(word)))?;
    value
        .try_into()
        .map_err(|_| format!("{value} is out of range"))
}

/// Parses hex bytes such as `c0ffee`, `C0 FF EE`, `0xc0,0xff,0xee` or `c0:ff:ee`.
///
/// # Errors
///
/// Fails if a word is not hex bytes.
pub fn bytes(text: &str) -> Result<Vec<u8>, String> {
    let mut out = Vec::new();
    for word in text.split_whitespace() {
        let problem = |_| format!("expected hex bytes, found {:?}", excerpt(word));
        out.extend(values::hex(word).map_err(problem)?.0);
    }
    Ok(out)
}

/// Parses a duration from a millisecond to an hour, such as `250ms`, `2s` or `1min`.
///
/// # Errors
///
/// Fails if the word is not a duration in that range.
pub fn duration(word: &str) -> Result<Duration, String> {
    let range = Duration::from_millis(1)..=Duration::from_secs(3600);
    match values::duration(word) {
        Ok(time) if range.contains(&time) => Ok(time),
        _ => Err(format!(
            "expected a time from 1ms to 3600s, found {:?}",
            excerpt(word)
        )),
    }
}

/// Splits `text` into its first word and the rest.
pub(crate) fn split(text: &str) -> (&str, &str) {
    let (word, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
    (word, rest.trim_start())
}

/// Shortens a word for use in a message.
pub(crate) fn excerpt(word: &str) -> String {
    word.chars().take(40).collect()
}

/// Makes a file name from any text. It has at most `limit` letters, digits, `_` and `-`, and does
/// not start with `-`.
pub(crate) fn file_name(text: &str, limit: usize) -> String {
    let plain = |(at, c): (usize, char)| {
        if c.is_ascii_alphanumeric() || c == '-' && at > 0 {
            c
        } else {
            '_'
        }
    };
    let name: String = text.chars().take(limit).enumerate().map(plain).collect();
    if name.is_empty() {
        "_".to_owned()
    } else {
        name
    }
}
