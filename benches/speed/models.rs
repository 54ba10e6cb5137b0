//! A model against the same one in vectorised Rust, and its cost as its rows grow.

use std::f64::consts::TAU;

use lrds_lab::Preset;
use lrds_lab::bench::{Evaluator, line_by_hand, mixture_by_hand};

use crate::measure::{Result, interleaved, row, seconds};

const LINE: &str = r#"coordinates: [(name: "a", prior: Normal(0, 1)), (name: "b", prior: Normal(0, 1)), (name: "s", prior: LogNormal(0, 1))],
    log_likelihood: "normal_lpdf(y, a + b * x, s)""#;
const MIXTURE: &str = r#"coordinates: [(name: "mu", size: 3, prior: Normal(0, 1)), (name: "s", size: 3, prior: LogNormal(0, 1))],
    log_likelihood: "logsumexp(normal_lpdf(y, mu, s))""#;

type ByHand = fn(&[[f64; 2]], &[f64]) -> Vec<f64>;

pub fn all() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("data.csv");
    let build = |model: &str, count: u32| -> Result<(Vec<[f64; 2]>, Evaluator, f64)> {
        let rows: Vec<[f64; 2]> =
            (0..count).map(f64::from).map(|row| [row.sin(), (0.37 * TAU * row).cos()]).collect();
        std::fs::write(
            &path,
            rows.iter().fold("x,y\n".to_owned(), |table, [x, y]| table + &format!("{x:?},{y:?}\n")),
        )?;
        let preset = Preset::from_ron(&format!("(target: Model(data: {path:?}, {model}))"))?;
        let start = std::time::Instant::now();
        Ok((rows, Evaluator::new(&preset)?, start.elapsed().as_secs_f64()))
    };
    let cases: [(&str, &str, usize, ByHand); 2] =
        [("a line", LINE, 3, line_by_hand), ("three Gaussians", MIXTURE, 6, mixture_by_hand)];
    for (name, model, dim, by_hand) in cases {
        let (rows, mut evaluator, _) = build(model, 10_000)?;
        let point: Vec<f64> = (0..dim).map(|axis| 0.1 * axis as f64 - 0.2).collect();
        let differences = evaluator
            .at(&point)?
            .into_iter()
            .zip(by_hand(&rows, &point))
            .map(|(a, b)| (a / b - 1.0).abs());
        if differences.fold(0.0, f64::max) > 1e-8 {
            return Err(format!("{name} differs between the model and Rust").into());
        }
        let [typed, rust] = interleaved(
            101,
            [&mut || seconds(|| Ok(evaluator.at(&point)?)), &mut || {
                seconds(|| Ok(by_hand(&rows, &point)))
            }],
        )?;
        row(
            &format!("{name} as a model against Rust, with the gradient"),
            &format!("{:.1}× the time ({:.2} ns a row and point)", typed / rust, typed / 1.6e-4),
            "≤ 5×",
        );
    }
    let [(_, mut few, _), (_, mut many, built)] = [build(LINE, 1000)?, build(LINE, 100_000)?];
    let [few, many] = interleaved(
        51,
        [&mut || seconds(|| Ok(few.at(&[0.1; 3])?)), &mut || seconds(|| Ok(many.at(&[0.1; 3])?))],
    )?;
    row(
        "a line on 100,000 rows against 1000",
        &format!("{:.0}× the time; read and compiled in {built:.2} s", many / few),
        "100×",
    );
    Ok(())
}
