mod arrays;
mod tables;

use super::*;
use crate::ground::io::mangled;
use crate::ground::math::random::Stream;
use crate::problems::target::Coordinate;
use crate::problems::target::tests::target;

fn read(contents: &[&[u8]], settings: Files, dim: usize) -> Result<OwnDraws, String> {
    let names = (0..contents.len()).map(|index| format!("f{index}"));
    let files: Vec<(String, Vec<u8>)> =
        names.zip(contents.iter().map(|own| own.to_vec())).collect();
    let settings = Files { paths: files.iter().map(|file| file.0.clone()).collect(), ..settings };
    read_from(&files, &settings, &Space::plain(dim))
}

fn read_from(
    files: &[(String, Vec<u8>)],
    settings: &Files,
    space: &Space,
) -> Result<OwnDraws, String> {
    settings
        .read(space, &FileStore::holding(files), &Interrupt::default())
        .map_err(|halt| halt.to_string())
}

/// One file, with settings as a preset spells them, for coordinates of these names.
fn read_as(file: impl AsRef<[u8]>, settings: &str, names: &[&str]) -> Result<OwnDraws, String> {
    read_from(
        &[("f".to_owned(), file.as_ref().to_vec())],
        &files(&format!("paths: [\"f\"], {settings}")),
        &space(names),
    )
}

fn files(fields: &str) -> Files {
    ron::from_str(&format!("#![enable(implicit_some)] ({fields})")).unwrap()
}

fn space(names: &[&str]) -> Space {
    let named = |name: &&str| Coordinate { name: (*name).to_owned(), ..Coordinate::default() };
    Space::new(names.len(), &names.iter().map(named).collect::<Vec<Coordinate>>())
}

#[track_caller]
fn assert_notes(draws: &OwnDraws, words: &str) {
    assert!(draws.notes.iter().any(|note| note.contains(words)), "{:?}", draws.notes);
}

#[track_caller]
fn assert_refused(outcome: Result<OwnDraws, String>, words: &str) {
    let message = outcome.map(|draws| draws.notes).unwrap_err();
    assert!(message.contains(words), "{message}");
}

fn rows(draws: &OwnDraws) -> Vec<Vec<f64>> {
    (0..draws.points.len()).map(|row| draws.points.point(row).collect()).collect()
}

fn npy(kind: &str, is_fortran: bool, shape: &str, data: impl IntoIterator<Item = u8>) -> Vec<u8> {
    let header = format!(
        "{{'descr': '{kind}', 'fortran_order': {}, 'shape': {shape}, }}\n",
        if is_fortran { "True" } else { "False" }
    );
    b"\x93NUMPY\x01\x00"
        .iter()
        .copied()
        .chain((header.len() as u16).to_le_bytes())
        .chain(header.bytes())
        .chain(data)
        .collect()
}

#[test]
fn every_spelling_of_the_same_draws_reads_alike() {
    let stan = "# model = m\nlp__,accept_stat__,a,b\n-9,1,7.5,7.5\n# Adaptation terminated\n# Step size = 0.8\n-1,0.9,0.5,2\n-2,0.8,-1.5,4\n-1,1,3,6.25\n# Elapsed Time: 1 s\n";
    let values = [0.5, 2.0, -1.5, 4.0, 3.0, 6.25];
    let files = [
        b"a,b\n0.5,2\n-1.5,4\n3,6.25\n".to_vec(),
        "\u{feff}My draws\r\n\r\n;a;b\r\n0;0,5;2\r\n1;-1,5;4\r\n2;3;6,25\r\n".into(),
        b"y\tx\tdraw\n2\t0.5\t1\n4\t-1.5\t2\n6.25\t3\t3\n".to_vec(),
        stan.into(),
        b"```\na,b,remark\n0.5,2,ok\n-1.5,4,\n3,6.25,ok\n```\n".to_vec(),
        npy("<f8", false, "(3, 2)", values.into_iter().flat_map(f64::to_le_bytes)),
        npy(
            ">f4",
            true,
            "(3, 2)",
            [0, 2, 4, 1, 3, 5].into_iter().flat_map(|index| (values[index] as f32).to_be_bytes()),
        ),
    ];
    for file in files {
        let draws = read(&[&file], Files::default(), 2).unwrap();
        assert_eq!((rows(&draws).concat(), draws.chains), (values.to_vec(), vec![0; 3]));
    }
}

#[test]
fn chains_come_from_files_and_columns_and_later_files_match_by_name() {
    let draws =
        read(&[b"chain,mu,tau\nA,1,2.5\nB,3,4\nA,5,6\n", b"tau,mu\n8.5,7\n"], Files::default(), 2)
            .unwrap();
    assert_eq!(
        (&draws.chains[..], &draws.names[..], &rows(&draws)[3][..]),
        (&[0, 1, 0, 2][..], &["mu", "tau"].map(String::from)[..], &[7.0, 8.5][..])
    );
    let chosen = Files { columns: vec!["theta[2]".to_owned()], ..Files::default() };
    assert_eq!(rows(&read(&[b"theta.1,theta.2\n1.5,2.5\n"], chosen, 1).unwrap()), [[2.5]]);
}

#[test]
fn a_wrong_file_is_explained_with_its_place() {
    let cases: [(&[u8], &str); 5] = [
        (b"a,b\n1.5,2\n3,NA\n", "f0, line 3, column `b`: a value is missing"),
        (
            b"a,b,c\n1.5,2.5,3\n",
            "2 coordinates, and the columns of draws are 3: `a`, `b`, `c`. Choose",
        ),
        (&npy("<f8", false, "(1, 3)", [0; 24]), "f0: its shape is [1, 3]"),
        (&npy("<f8", false, "(2, 2)", [0; 24]), "f0: it is cut short"),
        (
            &npy("<f8", false, "(1, 2)", [1.0, f64::NAN].into_iter().flat_map(f64::to_le_bytes)),
            "row 0, column 1",
        ),
    ];
    for (file, words) in cases {
        let message = read(&[file], Files::default(), 2).map(drop).unwrap_err();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn only_draws_of_another_density_are_warned_of() {
    let target = target("Mixture()");
    let stuck = target.truth.mixture().unwrap().with_logits(vec![0.0; 3]);
    let warnings = |change: fn([f64; 2]) -> [f64; 2]| {
        let exact = stuck.sample(4000, Stream::new(1));
        let points = Points::from_rows(
            2,
            (0..4000).map(|row| change([exact.get(row, 0), exact.get(row, 1)])),
        );
        let draws =
            OwnDraws { points, chains: vec![0; 4000], names: Vec::new(), notes: Vec::new() };
        draws
            .into_samples(
                &*target.density,
                &target.space,
                &target.modes,
                true,
                &Interrupt::default(),
            )
            .unwrap()
            .1
            .len()
    };
    assert_eq!(warnings(|point| point), 0);
    assert_eq!(
        [
            warnings(|[x, y]| [y, x]),
            warnings(|[x, y]| [x + 0.3, y]),
            warnings(|[x, y]| [x, 1.2 * y])
        ],
        [1; 3]
    );
}

#[test]
fn no_damaged_array_or_stan_file_panics() {
    let files = [npy("<f8", true, "(2, 3, 2)", [7; 96]), b"# s\nlp__,chain,a,b\n1,1,2.5,3\n# Adaptation terminated\n2,1,4,5.5\nlp__,chain,a,b\n3,2,6,7\n".to_vec()];
    let mut rng = Stream::new(0).scalar();
    let outcomes: Vec<bool> = (0..4000)
        .map(|round| read(&[&mangled(&files[round % 2], &mut rng)], Files::default(), 2).is_ok())
        .collect();
    assert!(outcomes.contains(&true) && outcomes.contains(&false));
}
