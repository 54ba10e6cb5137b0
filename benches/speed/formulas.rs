//! A typed formula against the same density in vectorised Rust.

use lrds_lab::Preset;
use lrds_lab::bench::evaluations;

use crate::measure::{Result, interleaved, row, seconds};

const CASES: [(&str, &str, usize, &str); 4] = [
    (
        "φ⁴",
        "Phi4()",
        32,
        "-20 * (1.6 * (x[0]^2 + x[31]^2 + sum(i, 1, 31, (x[i] - x[i - 1])^2)) + sum(i, 0, 31, (1 - x[i]^2)^2 / 4 + 0.002 * x[i]) / 3.2)",
    ),
    (
        "the many-well",
        "ManyWell()",
        32,
        "sum(i, 0, 15, -x[2 * i]^4 + 6 * x[2 * i]^2 + x[2 * i] / 2 - x[2 * i + 1]^2 / 2)",
    ),
    ("the funnel", "Funnel()", 10, "-x0^2 / 18 - 4.5 * x0 - exp(-x0) * sum(i, 1, 9, x[i]^2) / 2"),
    (
        "two modes",
        "TwoModes(covariance: Isotropic)",
        16,
        "logsumexp(log(2) - 10 * sum(i, 0, 15, (x[i] + 1)^2), -10 * sum(i, 0, 15, (x[i] - 1)^2))",
    ),
];

pub fn all() -> Result<()> {
    for (name, target, dim, text) in CASES {
        let formula =
            format!("Formula(dim: {dim}, log_density: {text:?}, starts: [{:?}])", vec![0.9; dim]);
        let [typed, built_in] = [formula.as_str(), target]
            .map(|target| evaluations(&Preset::from_ron(&format!("(target: {target})"))?));
        let mut typed = typed?;
        let mut built_in = built_in?;
        let [typed, built_in] =
            interleaved(15, [&mut || seconds(|| Ok(typed())), &mut || seconds(|| Ok(built_in()))])?;
        row(
            &format!("{name} as a formula against Rust, with the gradient"),
            &format!("{:.1}× the time ({:.0} ns a point)", typed / built_in, typed / 1.6e-4),
            "≤ 5×",
        );
    }
    Ok(())
}
