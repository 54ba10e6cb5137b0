//! NumPy's `.npy` arrays of numbers.

use npyz::{Deserialize, NpyFile, Order};

/// Real headers take a hundred bytes, and hold one bracket.
const MAX_HEADER: usize = 4096;

pub struct Array {
    pub shape: Vec<usize>,
    /// In C order.
    pub values: Vec<f64>,
}

type Decoder = fn(NpyFile<&[u8]>) -> std::io::Result<Vec<f64>>;

/// `None` if the bytes are not of this format.
pub fn read_npy(bytes: &[u8]) -> Option<Result<Array, String>> {
    bytes.starts_with(b"\x93NUMPY").then(|| parse(bytes))
}

fn parse(bytes: &[u8]) -> Result<Array, String> {
    let (length, start) = match bytes[6..] {
        [1, _, a, b, ..] => (usize::from(u16::from_le_bytes([a, b])), 10),
        [2 | 3, _, a, b, c, d, ..] => (u32::from_le_bytes([a, b, c, d]) as usize, 12),
        _ => return Err("its header is cut short, or of an unknown version".to_owned()),
    };
    let header = bytes[start..].get(..length).ok_or("its header is cut short")?;
    if length > MAX_HEADER || header.iter().filter(|byte| b"([{".contains(byte)).count() > 2 {
        return Err("it is not a plain array of numbers".to_owned());
    }
    // The reader multiplies the sizes unchecked.
    if header.split(|byte| !byte.is_ascii_digit()).map(<[u8]>::len).sum::<usize>() > 19 {
        return Err("its shape is impossibly large".to_owned());
    }
    let file = NpyFile::new(bytes).map_err(|error| format!("its header is damaged ({error})"))?;
    let shape = file.shape().iter().map(|&size| size as usize).collect::<Vec<usize>>();
    let order = file.order();
    let kind = file.dtype().descr().replace('\'', "");
    let (width, decode): (usize, Decoder) = match kind.get(1..) {
        Some("f8") => (8, |file| file.into_vec()),
        Some("f4") => (4, |file| widened::<f32>(file, f64::from)),
        Some("i8") => (8, |file| widened(file, |value: i64| value as f64)),
        Some("i4") => (4, |file| widened::<i32>(file, f64::from)),
        Some("u8") => (8, |file| widened(file, |value: u64| value as f64)),
        Some("u4") => (4, |file| widened::<u32>(file, f64::from)),
        _ => {
            return Err(format!(
                "it holds `{kind}`, and only floats and integers of 32 or 64 bits are read: save it with .astype(float)"
            ));
        }
    };
    let held = (bytes.len() - start - length) / width;
    if (held as u64) < file.len() {
        return Err(format!(
            "it is cut short: its shape {shape:?} needs {} numbers, and it holds {held}",
            file.len()
        ));
    }
    let values = decode(file).map_err(|error| error.to_string())?;
    if order == Order::C {
        return Ok(Array { shape, values });
    }
    // Fortran's first index runs fastest.
    let place = |index: usize| {
        shape
            .iter()
            .rev()
            .fold((index, 0), |(rest, place), size| (rest / size, place * size + rest % size))
            .1
    };
    let values = (0..values.len()).map(|index| values[place(index)]).collect();
    Ok(Array { shape, values })
}

fn widened<T: Deserialize>(file: NpyFile<&[u8]>, widen: fn(T) -> f64) -> std::io::Result<Vec<f64>> {
    Ok(file.into_vec()?.into_iter().map(widen).collect())
}
