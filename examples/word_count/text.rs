//! From a file to its words.

use std::borrow::Cow;
use std::path::Path;
use std::{fs, io};

use encoding_rs::{Encoding, UTF_8};
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

/// The maximal runs of alphanumeric characters and their combining marks, in lower case and composed
/// (NFC). A byte-order mark and every kind of line end are separators like any other.
pub(crate) fn words(text: &str) -> impl Iterator<Item = Cow<'_, str>> {
    text.split(|c: char| !c.is_alphanumeric() && (c.is_ascii() || !is_combining_mark(c)))
        // A mark at the start belongs to the separator before it, as in an emoji or a decomposed "≠".
        .map(|run| run.trim_start_matches(|c: char| !c.is_ascii() && is_combining_mark(c)))
        .filter(|run| !run.is_empty())
        .map(spelling)
}

/// The one spelling under which a word is counted.
fn spelling(word: &str) -> Cow<'_, str> {
    if word.bytes().all(|b| matches!(b, b'a'..=b'z' | b'0'..=b'9')) {
        Cow::Borrowed(word)
    } else if word.is_ascii() {
        Cow::Owned(word.to_ascii_lowercase())
    } else {
        // Composing comes last, as some letters, such as "ǰ", are composed only in lower case.
        Cow::Owned(word.to_lowercase().nfc().collect())
    }
}

/// Returns a file's text and the name of its encoding. What is not text is `InvalidData`.
pub(crate) fn read(path: &Path) -> io::Result<(String, &'static str)> {
    decode(&fs::read(path)?).map_err(|reason| io::Error::new(io::ErrorKind::InvalidData, reason))
}

/// Text is UTF-8, unless a byte-order mark says that it is UTF-16.
fn decode(bytes: &[u8]) -> Result<(String, &'static str), String> {
    const ADVICE: &str = "if it is text, save it as UTF-8";

    let (text, encoding, is_malformed) = UTF_8.decode(bytes);
    if text.contains('\0') {
        return Err(format!(
            "holds NUL characters, as binary files and UTF-16 without a byte-order mark do; {ADVICE}"
        ));
    }
    if !is_malformed {
        return Ok((text.into_owned(), encoding.name()));
    }
    if encoding != UTF_8 {
        return Err(format!(
            "starts as {}, but is damaged or cut short",
            encoding.name()
        ));
    }
    let (valid, rest) = bytes.split_at(Encoding::utf8_valid_up_to(bytes));
    let line = valid.split(|&byte| byte == b'\n').count();
    Err(format!(
        "byte {:#04x} on line {line} is not UTF-8; {ADVICE}",
        rest[0]
    ))
}
