//! Two wells of unequal depth. Run it with `cargo run --release --example own_density`.

use lrds_lab::{Error, LogDensity};

struct Wells;

impl LogDensity for Wells {
    fn dim(&self) -> usize {
        2
    }

    fn log_density(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let bend = x[0] * x[0] - 4.0;
        gradient[0] = -4.0 * x[0] * bend + 0.3;
        gradient[1] = -x[1];
        -bend * bend + 0.3 * x[0] - 0.5 * x[1] * x[1]
    }

    fn starts(&self) -> Vec<Vec<f64>> {
        vec![vec![-2.0, 0.0], vec![2.0, 0.0]]
    }
}

fn main() -> Result<(), Error> {
    let samples = lrds_lab::sample(Wells, &[("seed", "1")])?;
    println!("{}", samples.report);
    // By quadrature, the left well holds 23.4% of the mass.
    let left = samples.modes.iter().filter(|&&mode| mode == 0).count();
    assert!((left as f64 / samples.points.len() as f64 - 0.234).abs() < 0.01);
    assert!(samples.report.warnings.is_empty());
    Ok(())
}
