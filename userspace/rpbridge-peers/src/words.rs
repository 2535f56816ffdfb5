//! Values as people type them, on a node or on the command line.

use std::time::Duration;

/// Reads a decimal number, or a hexadecimal one after `0x`.
pub fn number<T: TryFrom<i64>>(word: &str) -> Result<T, String> {
    let value = match word.strip_prefix("0x").or_else(|| word.strip_prefix("0X")) {
        Some(digits) => i64::from_str_radix(digits, 16),
        None => word.parse(),
    };
    let value = value.map_err(|_| format!("expected a number, found {:?}", excerpt(word)))?;
    value
        .try_into()
        .map_err(|_| format!("{value} is out of range"))
}

/// Reads hex bytes: `c0ffee`, `C0 FF EE`, `0xc0,0xff,0xee` or `c0:ff:ee`.
pub fn bytes(text: &str) -> Result<Vec<u8>, String> {
    let mut out = Vec::new();
    for word in text.split(|c: char| c.is_whitespace() || c == ',' || c == ':') {
        let digits = word
            .strip_prefix("0x")
            .or_else(|| word.strip_prefix("0X"))
            .unwrap_or(word);
        let padded = if digits.len() == 1 {
            &format!("0{digits}")
        } else {
            digits
        };
        let decoded = hex::decode(padded)
            .ok()
            .filter(|bytes| !bytes.is_empty() || word.is_empty());
        out.extend(
            decoded.ok_or_else(|| format!("expected hex bytes, found {:?}", excerpt(word)))?,
        );
    }
    Ok(out)
}

/// Reads `250ms`, `2s` or `1.5s`, from a millisecond to an hour.
pub fn duration(word: &str) -> Result<Duration, String> {
    let scaled = |unit, scale: f64| Some(word.strip_suffix(unit)?.parse::<f64>().ok()? * scale);
    let seconds = scaled("ms", 0.001).or_else(|| scaled("s", 1.0));
    let seconds = seconds.filter(|seconds| (0.001..=3600.0).contains(seconds));
    let problem = || {
        format!(
            "expected a time from 1ms to 3600s, found {:?}",
            excerpt(word)
        )
    };
    seconds.map(Duration::from_secs_f64).ok_or_else(problem)
}

/// The first word and the rest.
pub(crate) fn split(text: &str) -> (&str, &str) {
    let (word, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
    (word, rest.trim_start())
}

/// Enough of a word to recognise it in a message.
pub(crate) fn excerpt(word: &str) -> String {
    word.chars().take(40).collect()
}

/// A file name from any text: at most `limit` letters, digits, `_` and `-`, with no `-` in front.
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
