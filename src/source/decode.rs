//! Bytes to text, for files saved by any common editor or spreadsheet.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::MAX_FILE_BYTES;

/// Decodes UTF-8, UTF-16 or Windows-1252, and turns every kind of line end into `\n`.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    decode_as(bytes, None)
}

/// Like [`decode`], for a file that may say what its encoding is. A byte-order mark counts for more.
pub fn decode_as(bytes: &[u8], declared: Option<&'static Encoding>) -> Result<String, String> {
    if bytes.len() > MAX_FILE_BYTES {
        return Err(format!("it is larger than the limit of {} MiB", MAX_FILE_BYTES >> 20));
    }
    if bytes.starts_with(b"\xff\xfe\0\0") || bytes.starts_with(b"\0\0\xfe\xff") {
        return Err("it is saved as UTF-32; save it as UTF-8".into());
    }
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (declared.unwrap_or_else(|| guess(bytes)), 0));
    let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if text.contains('\0') {
        return Err("it is not a text file".into());
    }
    let text =
        text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace(['\r', '\u{85}', '\u{2028}', '\u{2029}'], "\n");
    if damaged {
        let line = text.split('\u{fffd}').next().map_or(0, |before| before.matches('\n').count()) + 1;
        return Err(format!("line {line} is not valid {}", encoding.name()));
    }
    // DOS tools end a file with Ctrl-Z.
    Ok(text.trim_end_matches('\u{1a}').to_string())
}

/// `text` in the encoding of the file `like`, with its byte-order mark and its kind of line end.
pub fn encode_like(like: &[u8], text: &str) -> Vec<u8> {
    let (encoding, mark) = Encoding::for_bom(like).unwrap_or_else(|| (guess(like), 0));
    let text = if encoding.decode(like).0.contains("\r\n") { text.replace('\n', "\r\n") } else { text.to_string() };
    let encoded = match encoding {
        _ if encoding == UTF_16LE => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        _ if encoding == UTF_16BE => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        _ => encoding.encode(&text).0.into_owned(),
    };
    [&like[..mark], &encoded].concat()
}

/// The encoding of a file with no byte-order mark. Mostly Latin UTF-16 has a zero in every other byte.
fn guess(bytes: &[u8]) -> &'static Encoding {
    let zeros = |parity: usize| bytes.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    if zeros(1) * 4 > bytes.len() {
        UTF_16LE
    } else if zeros(0) * 4 > bytes.len() {
        UTF_16BE
    } else if std::str::from_utf8(bytes).is_ok() {
        UTF_8
    } else {
        WINDOWS_1252
    }
}
