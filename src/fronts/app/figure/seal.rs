//! A digest inside each figure and handout, by which the lab knows one of its own that has not been edited.

use std::path::Path;

use crate::ground::halt::Outcome;
use crate::ground::io::{digest, read_bytes, write_atomically};

/// The lab writes no larger one.
const MAX_BYTES: usize = 1 << 30;

/// A comment with the digest of a PNG, a GIF, an SVG or a page, and the bytes that must end the file after it.
fn seal(bytes: &[u8]) -> (Vec<u8>, usize) {
    let text = format!("LRDS Lab {}", digest(bytes));
    if bytes.starts_with(b"\x89PNG") {
        let chunk = format!("tEXtSoftware\0{text}").into_bytes();
        let [length, checksum] =
            [chunk.len() as u32 - 4, crc32fast::hash(&chunk)].map(u32::to_be_bytes);
        ([&length[..], &chunk, &checksum].concat(), 12)
    } else if bytes.starts_with(b"GIF8") {
        ([&[0x21, 0xfe, text.len() as u8], text.as_bytes(), &[0]].concat(), 1)
    } else {
        (format!("<!-- {text} -->\n").into_bytes(), 0)
    }
}

pub fn write_sealed(path: &Path, bytes: &[u8]) -> Outcome<()> {
    let (seal, ending) = seal(bytes);
    let (body, end) = bytes.split_at(bytes.len().saturating_sub(ending));
    write_atomically(path, &[body, &seal, end].concat())
}

pub fn is_sealed(path: &Path) -> bool {
    let bytes = read_bytes(path, MAX_BYTES).unwrap_or_default();
    let (like, ending) = seal(&bytes);
    bytes.len().checked_sub(like.len() + ending).is_some_and(|start| {
        let end = start + like.len();
        seal(&[&bytes[..start], &bytes[end..]].concat()).0 == bytes[start..end]
    })
}

#[cfg(test)]
mod tests {
    use image::{ImageFormat, RgbaImage};

    use super::*;

    #[test]
    fn a_sealed_figure_still_opens_and_an_edit_breaks_its_seal() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("figure");
        let picture = RgbaImage::from_pixel(3, 2, image::Rgba([255; 4]));
        for format in [Some(ImageFormat::Png), Some(ImageFormat::Gif), None] {
            let mut bytes = std::io::Cursor::new(Vec::new());
            match format {
                Some(format) => picture.write_to(&mut bytes, format).unwrap(),
                None => bytes
                    .get_mut()
                    .extend(b"<svg xmlns='http://www.w3.org/2000/svg' width='3' height='2'/>"),
            }
            std::fs::write(&path, bytes.get_ref()).unwrap();
            assert!(!is_sealed(&path));
            write_sealed(&path, bytes.get_ref()).unwrap();
            assert!(is_sealed(&path));
            let mut sealed = std::fs::read(&path).unwrap();
            match format {
                Some(_) => {
                    assert_eq!(image::load_from_memory(&sealed).unwrap().to_rgba8(), picture)
                }
                None => drop(super::super::rasterise(str::from_utf8(&sealed).unwrap()).unwrap()),
            }
            sealed[20] ^= 1;
            std::fs::write(&path, sealed).unwrap();
            assert!(!is_sealed(&path));
        }
    }
}
