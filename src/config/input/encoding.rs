//! From the bytes that an editor saved to text.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::mcptt::xml::declared_encoding;
use crate::sip::syntax::Shown;

/// Decodes UTF-8, UTF-16 or Windows-1252, with or without a byte-order mark.
///
/// What does not fit the encoding becomes U+FFFD, which is later refused unless it is in a comment.
pub(in crate::config) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    decode_as(guess(bytes), bytes)
}

/// As [`decode`], but bytes that are not Unicode are read by `charset`, or else by the XML declaration.
/// An editor that saves a file as Unicode leaves its declaration as it was.
pub(super) fn decode_xml(bytes: &[u8], charset: Option<&str>) -> Result<String, String> {
    let guessed = guess(bytes);
    let is_unicode = Encoding::for_bom(bytes).is_some()
        || [UTF_16LE, UTF_16BE].contains(&guessed)
        || std::str::from_utf8(bytes).is_ok();
    let label = charset.map(str::as_bytes).or_else(|| declared_encoding(bytes));
    let named = label.filter(|_| !is_unicode).map(|label| {
        Encoding::for_label_no_replacement(label).ok_or_else(|| {
            let label = String::from_utf8_lossy(label);
            format!("the encoding \"{}\" is not known; save the document as UTF-8", Shown(&label))
        })
    });
    let code_page = named.transpose()?.filter(|named| named.output_encoding() != UTF_8);
    let text = decode_as(code_page.unwrap_or(guessed), bytes);
    match text.contains('\0') {
        true => {
            Err("this is not text in UTF-8, UTF-16 or a code page; save it as UTF-8".to_owned())
        }
        false => Ok(text.into_owned()),
    }
}

fn decode_as<'a>(encoding: &'static Encoding, bytes: &'a [u8]) -> Cow<'a, str> {
    let (text, encoding, _) = encoding.decode(bytes);
    // Windows-1252 leaves five bytes unassigned, and they decode to control characters.
    let is_unassigned = |c| encoding == WINDOWS_1252 && matches!(c, '\u{80}'..='\u{9f}');
    if text.is_ascii() { text } else { text.replace(is_unassigned, "\u{fffd}").into() }
}

/// The encoding of a file that has no byte-order mark.
fn guess(bytes: &[u8]) -> &'static Encoding {
    // The characters of TOML and XML are ASCII, and in UTF-16 the high byte of each is zero.
    let zeros_from = |start| bytes.iter().skip(start).step_by(2).filter(|&&byte| byte == 0).count();
    let (even, odd) = (zeros_from(0), zeros_from(1));
    if even.max(odd) > bytes.len() / 16 {
        return if odd > even { UTF_16LE } else { UTF_16BE };
    }
    // Windows-1252 hardly ever forms a multi-byte UTF-8 sequence by chance. A file with one is
    // UTF-8, and if it also has stray bytes it mixes encodings, which is not ours to guess at.
    let has_utf8 = bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
    if has_utf8 { UTF_8 } else { WINDOWS_1252 }
}
