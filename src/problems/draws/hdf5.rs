//! NetCDF and HDF5 files. They are not read, and get a line of Python that converts them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::ground::halt::Halt;

/// The names of the first groups, which tell the tool, are looked for in this many bytes.
const SURVEYED: usize = 16 << 20;
const HDF5: &[u8] = b"\x89HDF\r\n\x1a\n";

/// The message for a file of either format; `None` for any other.
pub fn refusal(path: &str, bytes: &[u8]) -> Option<Halt> {
    let is_classic = matches!(bytes, [b'C', b'D', b'F', 1 | 2 | 5, ..]);
    // MATLAB puts a block of its own first.
    if !is_classic && ![0, 512].iter().any(|&at| bytes.get(at..at + HDF5.len()) == Some(HDF5)) {
        return None;
    }
    let start = &bytes[..bytes.len().min(SURVEYED)];
    let holds = |name: &str| start.windows(name.len()).any(|window| window == name.as_bytes());
    let extension =
        Path::new(path).extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let is_netcdf = is_classic || holds("_NCProperties");
    // JSON's strings are Python's too.
    let quoted = |path: &str| serde_json::Value::from(path).to_string();
    let source = quoted(path);
    let output = quoted(&Path::new(path).with_extension("npz").to_string_lossy());
    let (format, line) = if is_classic || (is_netcdf && !holds("posterior")) {
        (
            "NetCDF",
            format!(
                "import numpy, xarray; numpy.savez({output}, **xarray.open_dataset({source}).data_vars)"
            ),
        )
    } else if is_netcdf || ["nc", "nc4", "netcdf"].contains(&extension.as_str()) {
        (
            "NetCDF",
            format!(
                "import arviz, numpy; numpy.savez({output}, **arviz.from_netcdf({source}).posterior.data_vars)"
            ),
        )
    } else if holds("mcmc") && holds("log_prob") {
        (
            "HDF5",
            format!(
                "import emcee, numpy; numpy.savez({output}, emcee.backends.HDFBackend({source}, read_only=True).get_chain())"
            ),
        )
    } else {
        (
            "HDF5",
            format!(
                "import h5py, numpy; f = h5py.File({source}); g = f.get(\"posterior\", f); keys = []; g.visit(keys.append); numpy.savez({output}, **{{k.split(\"/\")[-1]: g[k][()] for k in keys if isinstance(g[k], h5py.Dataset)}})"
            ),
        )
    };
    Some(Halt::Failed(format!(
        "{path}: {format} files are not read. Convert it with this line of Python, and give the .npz file in its place:\n{line}"
    )))
}

/// The same, for a file that was too large to read whole.
pub fn refusal_on_disk(path: &str) -> Option<Halt> {
    let place = crate::ground::io::text_to_path(path);
    let file = place.is_file().then(|| File::open(place))?.ok()?;
    let mut start = Vec::new();
    file.take(SURVEYED as u64).read_to_end(&mut start).ok()?;
    refusal(path, &start)
}
