use std::io::Write;

use flate2::write::DeflateEncoder;
use rand::RngExt;
use rand_distr::StandardNormal;
use rawzip::{CompressionMethod, ZipArchiveWriter};

use super::*;

fn floats(shape: &[usize], values: impl IntoIterator<Item = f64>) -> Vec<u8> {
    let sizes: String = shape.iter().map(|size| format!("{size},")).collect();
    npy("<f8", false, &format!("({sizes})"), values.into_iter().flat_map(f64::to_le_bytes))
}

/// An array that counts up from `start`.
fn counting(shape: &[usize], start: usize) -> Vec<u8> {
    floats(shape, (start..start + shape.iter().product::<usize>()).map(|value| value as f64))
}

/// As `numpy.savez_compressed` writes it.
fn npz(members: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut archive = ZipArchiveWriter::new(&mut bytes);
    for (name, content) in members {
        let name = format!("{name}.npy");
        let file = archive.new_file(name.as_str()).compression_method(CompressionMethod::DEFLATE);
        let (mut entry, config) = file.start().unwrap();
        let mut writer = config.wrap(DeflateEncoder::new(&mut entry, flate2::Compression::fast()));
        writer.write_all(content).unwrap();
        let (encoder, descriptor) = writer.finish().unwrap();
        encoder.finish().unwrap();
        entry.finish(descriptor).unwrap();
    }
    archive.finish().unwrap();
    bytes
}

/// Autoregressive chains, of which the later half lies `apart` from the rest.
fn chains(count: usize, steps: usize, correlation: f64, apart: f64) -> Vec<Vec<f64>> {
    let chain = |index: usize| {
        let mut rng = Stream::new(3).at(index).scalar();
        let mut state: f64 = rng.sample(StandardNormal);
        let step = |_| {
            let noise: f64 = rng.sample(StandardNormal);
            state = correlation * state + (1.0 - correlation * correlation).sqrt() * noise;
            state + apart * f64::from(2 * index >= count)
        };
        (0..steps).map(step).collect()
    };
    (0..count).map(chain).collect()
}

#[test]
fn either_order_of_the_axes_gives_the_same_chains() {
    let cases = [
        (4, 150, 0.0, 16.0),
        (4, 1000, -0.8, 0.0),
        (1, 50, 0.0, 0.0),
        (32, 40, 0.9, 0.0),
        (30, 20, 0.0, 16.0),
        (200, 25, 0.9, 0.0),
        (100, 20, 0.0, 16.0),
    ];
    for (count, steps, correlation, apart) in cases {
        let chains = chains(count, steps, correlation, apart);
        let by_step = (0..steps).flat_map(|step| chains.iter().map(move |chain| chain[step]));
        let saved = [
            (floats(&[count, steps, 1], chains.concat()), "(chains, steps)"),
            (floats(&[steps, count, 1], by_step), "(steps, chains)"),
        ];
        for (file, order) in saved {
            let draws = read_as(file, "", &["a"]).unwrap();
            assert_notes(&draws, order);
            assert_eq!(rows(&draws).concat(), chains.concat());
            assert!((0..count * steps).all(|row| draws.chains[row] as usize == row / steps));
        }
    }
}

#[test]
fn ambiguous_axes_are_chains_first_unless_the_setting_says_otherwise() {
    let file = floats(&[30, 20, 1], chains(30, 20, 0.0, 0.0).concat());
    let guessed = read_as(&file, "", &["a"]).unwrap();
    assert_notes(&guessed, "ambiguous");
    let told = read_as(&file, "axes: StepsFirst", &["a"]).unwrap();
    assert_eq!([guessed.chains[599], told.chains[599]], [29, 19]);
    assert_eq!(rows(&told)[1], rows(&guessed)[20]);
}

#[test]
fn an_arrays_columns_go_by_number_and_stans_own_are_left_out() {
    let draws = read_as(counting(&[2, 3], 0), "columns: [3, \"1\"]", &["a", "b"]).unwrap();
    assert_eq!(rows(&draws), [[2.0, 0.0], [5.0, 3.0]]);
    assert_refused(read_as(counting(&[2, 3], 0), "columns: [0, 1]", &["a", "b"]), "from 1 to 3");
    let row = [-1.2, 0.9, 0.7, 2.0, 3.0, 0.0, 2.1, 5.5, 6.5];
    let draws = read_as(floats(&[8, 2, 9], row.repeat(16)), "", &["a", "b"]).unwrap();
    assert_eq!(rows(&draws), [[5.5, 6.5]; 16]);
}

#[test]
fn named_arrays_may_be_numbers_or_vectors_with_or_without_chains() {
    let objects = npy("|O", false, "(1,)", *b"pickle");
    let file = npz(&[
        ("theta", counting(&[2, 20, 2], 100)),
        ("seed", counting(&[], 7)),
        ("info", objects),
        ("data", counting(&[500], 0)),
        ("sigma", counting(&[2, 20], 0)),
    ]);
    let draws = read_as(&file, "", &["sigma", "theta[0]", "theta[1]"]).unwrap();
    assert_eq!((&rows(&draws)[21][..], draws.chains[21]), (&[21.0, 142.0, 143.0][..], 1));
    assert_notes(&draws, "`data` of shape [500]");
    let draws = read_as(&file, "columns: [\"theta\"]", &["", ""]).unwrap();
    assert_eq!(draws.names, ["theta[0]", "theta[1]"]);
    assert_refused(read_as(&file, "columns: [\"info\"]", &[""]), "`info` (it holds `|O`");

    let file = npz(&[("chain_1", counting(&[20, 2], 0)), ("chain_2", counting(&[20, 2], 0))]);
    assert_refused(read_as(file, "", &["a", "b"]), "an array for each chain");

    let counts = npy("<i8", false, "(3,)", [2_i64, 0, 1].into_iter().flat_map(i64::to_le_bytes));
    let file = npz(&[
        ("samples", counting(&[3, 2], 0)),
        ("samples_u", counting(&[3, 2], 50)),
        ("weights", counts),
        ("logl", counting(&[3], 0)),
    ]);
    assert_eq!(
        rows(&read_as(file, "", &["a", "b"]).unwrap()),
        [[0.0, 1.0], [0.0, 1.0], [4.0, 5.0]]
    );
}

#[test]
fn a_damaged_or_vast_archive_is_refused() {
    let file = npz(&[("a", counting(&[2, 20], 0)), ("b", counting(&[2, 20], 0))]);
    assert_refused(read_as(&file[..file.len() / 2], "", &["a", "b"]), "cut short");
    // The directory's entry has the expanded size at byte 24.
    let size = file.windows(4).position(|bytes| bytes == b"PK\x01\x02").unwrap() + 24;
    for (stated, words) in [(1_u32 << 30, "512 MiB once expanded"), (100, "`a` is damaged")] {
        let mut false_size = file.clone();
        false_size[size..size + 4].copy_from_slice(&stated.to_le_bytes());
        assert_refused(read_as(false_size, "", &["a", "b"]), words);
    }
    let mut rng = Stream::new(0).scalar();
    let is_read = |_| read_as(mangled(&file, &mut rng), "", &["a", "b"]).is_ok();
    let outcomes: Vec<bool> = (0..3000).map(is_read).collect();
    assert!(outcomes.contains(&true) && outcomes.contains(&false));
}

#[test]
fn netcdf_and_hdf5_get_the_line_for_their_tool() {
    let cases: [(&[u8], &str); 4] = [
        (b"\x89HDF\r\n\x1a\n\0_NCProperties\0posterior", "arviz.from_netcdf(\"f\")"),
        (b"\x89HDF\r\n\x1a\n\0mcmc\0log_prob", "HDFBackend(\"f\""),
        (b"\x89HDF\r\n\x1a\n\0", "h5py.File(\"f\")"),
        (b"CDF\x01\0", "numpy.savez(\"f.npz\", **xarray"),
    ];
    cases.into_iter().for_each(|(file, words)| assert_refused(read_as(file, "", &["a"]), words));
}
