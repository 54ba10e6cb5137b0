//! Text files, as editors really save them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};

/// The detector is slow, and learns nothing from ASCII. It is shown this much of the other words.
const SAMPLE_BYTES: usize = 4096;
/// With a country's domain, it prefers that country's encoding, here Windows-1252. With none, it
/// reads a lone µ as ľ, and £ as Ł.
const WESTERN_DOMAIN: &[u8] = b"fr";

/// A file's bytes. One of over `limit` is refused unread.
pub fn read_bytes(path: &Path, limit: usize) -> io::Result<Vec<u8>> {
    let too_large =
        || io::Error::other(format!("the file is larger than the limit of {} MiB", limit >> 20));
    let metadata = std::fs::metadata(path)?;
    if metadata.len() > limit as u64 && metadata.is_file() {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    File::open(path)?.take(limit as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > limit { Err(too_large()) } else { Ok(bytes) }
}

pub fn read_text(path: &Path, limit: usize) -> io::Result<String> {
    decode_text(&read_bytes(path, limit)?)
}

/// Decodes by the byte-order mark or else by chardetng's guess, and turns every kind of line ending
/// into `\n`.
pub fn decode_text(bytes: &[u8]) -> io::Result<String> {
    let words = bytes.split_inclusive(|byte| b" \t\r\n,;".contains(byte));
    let sample: Vec<u8> =
        words.filter(|word| !word.is_ascii()).flatten().copied().take(SAMPLE_BYTES).collect();
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&sample, sample.len() < SAMPLE_BYTES);
    let (text, _, _) = detector.guess(Some(WESTERN_DOMAIN), Utf8Detection::Allow).decode(bytes);
    if text.contains('\0') {
        return Err(io::Error::other(
            "this is not a text file, or it is UTF-16 without a byte-order mark: save it as UTF-8",
        ));
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn western_text_reads_in_every_encoding_however_short() {
        let names = "µ °C ± é Å ø ñ £ € ² ½ × ‰ µg/m³ Größe año façade naïve São_João 1–2 “a” it’s Ångström Œuvre Þór";
        for name in names.split(' ') {
            for text in [format!("{name},y\n1,2\n"), format!("x;y\n1;{name}")] {
                let utf16 = |order: fn(u16) -> [u8; 2]| {
                    format!("\u{feff}{text}").encode_utf16().flat_map(order).collect()
                };
                let files: [Vec<u8>; 5] = [
                    text.clone().into(),
                    format!("\u{feff}{text}").into(),
                    encoding_rs::WINDOWS_1252.encode(&text).0.into(),
                    utf16(u16::to_le_bytes),
                    utf16(u16::to_be_bytes),
                ];
                for bytes in files {
                    assert_eq!(decode_text(&bytes).unwrap(), text);
                }
            }
        }
    }

    #[test]
    fn a_sample_that_ends_inside_a_character_is_still_utf_8() {
        let text = "€".repeat(SAMPLE_BYTES);
        assert_eq!(decode_text(text.as_bytes()).unwrap(), text);
    }

    #[test]
    fn utf_16_without_its_mark_is_refused_by_name() {
        let error = decode_text(b"x\0,\0y\0").unwrap_err().to_string();
        assert!(error.contains("UTF-16 without a byte-order mark"), "{error}");
    }
}
