//! Paths as a preset holds them: in text, even where the system's own are not UTF-8.

use std::path::{Path, PathBuf};

/// A stray byte becomes this private-use character plus its value, much as in Python.
#[cfg(unix)]
const ESCAPE: u32 = 0x10_fe00;

#[cfg(unix)]
pub fn path_to_text(path: &Path) -> String {
    let chunks = path.as_os_str().as_encoded_bytes().utf8_chunks();
    let escaped = |&byte: &u8| char::from_u32(ESCAPE + u32::from(byte));
    chunks
        .flat_map(|own| own.valid().chars().chain(own.invalid().iter().filter_map(escaped)))
        .collect()
}

#[cfg(unix)]
pub fn text_to_path(text: &str) -> PathBuf {
    use std::os::unix::ffi::OsStringExt;
    let mut bytes = Vec::new();
    for c in text.chars() {
        match u8::try_from(u32::from(c).wrapping_sub(ESCAPE)) {
            Ok(byte @ 0x80..) => bytes.push(byte),
            _ => bytes.extend(c.encode_utf8(&mut [0; 4]).bytes()),
        }
    }
    std::ffi::OsString::from_vec(bytes).into()
}

#[cfg(not(unix))]
pub fn path_to_text(path: &Path) -> String {
    path.to_string_lossy().into_owned()
}

#[cfg(not(unix))]
pub fn text_to_path(text: &str) -> PathBuf {
    text.into()
}

/// A path's last part.
pub fn file_name(path: &str) -> String {
    path_to_text(Path::new(text_to_path(path).file_name().unwrap_or_default()))
}

#[cfg(all(test, unix))]
mod tests {
    use std::os::unix::ffi::OsStrExt;

    use rand::RngExt;

    use super::*;

    #[test]
    fn any_bytes_come_back() {
        let mut rng = crate::ground::math::random::Stream::new(0).scalar();
        for _ in 0..2000 {
            let mut bytes = "é/".as_bytes().to_vec();
            bytes.extend((0..rng.random_range(0..8)).map(|_| rng.random::<u8>()));
            let path = Path::new(std::ffi::OsStr::from_bytes(&bytes));
            assert_eq!(text_to_path(&path_to_text(path)).as_os_str(), path.as_os_str());
        }
    }
}
