//! Working formulas to start from.

use crate::problems::target::FormulaTarget;
use crate::runs::preset::read_ron;

/// Each is a name and a target's settings.
const EXAMPLES: [(&str, &str); 7] = [
    (
        "Two wells",
        r#"(log_density: "-barrier * (x^2 - 1)^2\n- 4 * y^2 + tilt * x",
        parameters: {"barrier": 12, "tilt": 0.5}, ranges: {"barrier": (0.5, 30), "tilt": (-2, 2)})"#,
    ),
    (
        "Two Gaussians",
        r#"(log_density: "logsumexp(\n log(w) + normal_lpdf(x, -4, 1),\n log(1 - w) + normal_lpdf(x, 4, 0.5))\n+ normal_lpdf(y, 0, 1)",
        parameters: {"w": 0.8}, ranges: {"w": (0.01, 0.99)})"#,
    ),
    (
        "Four wells",
        r#"(log_density: "-4 * (x^2 - 2)^2\n- 4 * (y^2 - 2)^2\n+ coupling * x * y",
        parameters: {"coupling": 0.3}, ranges: {"coupling": (-1, 1)})"#,
    ),
    (
        "A banana",
        r#"(log_density: "-x^2 / 2\n- 4 * (y - bend * x^2)^2",
        parameters: {"bend": 0.5}, ranges: {"bend": (-1, 1)})"#,
    ),
    (
        "Beads on a ring",
        r#"(log_density: "-20 * (hypot(x, y) - 3)^2\n+ depth * cos(3 * atan2(y, x))\n+ 0.2 * x",
        parameters: {"depth": 6}, ranges: {"depth": (2, 15)})"#,
    ),
    (
        "Bounded coordinates",
        r#"(log_density: "sharpness * cos(2 * pi * (f - 1))\n- f / 2\n+ 4 * log(s) - 5 * s",
        coordinates: [(name: "f", min: 0.5, max: 3.5), (name: "s", min: 0)],
        parameters: {"sharpness": 8}, ranges: {"sharpness": (3, 20)})"#,
    ),
    (
        "Ten dimensions",
        r#"(dim: 10, log_density: "-8 * (x[0]^2 - 1)^2 + tilt * x[0]\n- sum(i, 1, dim - 1,\n  2 * (x[i] - x[i - 1])^2)",
        parameters: {"tilt": 0.5}, ranges: {"tilt": (-2, 2)})"#,
    ),
];

pub fn names() -> [&'static str; EXAMPLES.len()] {
    EXAMPLES.map(|(name, _)| name)
}

pub fn target(index: usize) -> FormulaTarget {
    let (name, text) = EXAMPLES[index];
    read_ron(text, name)
        .unwrap_or_else(|error| unreachable!("a test reads every example, but {error}"))
}

#[cfg(test)]
mod tests {
    use crate::problems::target::TargetSpec;

    #[test]
    fn every_example_gives_a_sound_run() {
        for (index, name) in super::names().into_iter().enumerate() {
            let mut preset =
                crate::runs::preset::Preset::from_ron("(samples: 4096, target: Formula())")
                    .unwrap();
            preset.target = TargetSpec::Formula(super::target(index));
            let report = crate::run(&preset, crate::methods::nn::Backend::Fused).unwrap();
            assert!(report.warnings.is_empty(), "{name}: {:?}", report.warnings);
        }
    }
}
