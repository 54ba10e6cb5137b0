use super::*;
use crate::estimator::modes::Modes;
use crate::ground::math::weights::total_variation;
use crate::problems::truth::GroundTruth;

/// A target with its modes and its right answers.
pub struct Case {
    pub density: Arc<dyn Density>,
    pub space: Space,
    pub modes: Modes,
    pub truth: GroundTruth,
    pub held_out: Option<Arc<HeldOut>>,
}

pub fn target(text: &str) -> Case {
    try_target(text).unwrap()
}

fn built(spec: &TargetSpec) -> Outcome<Case> {
    let interrupt = &Interrupt::default();
    let target = spec.get().build(&BuildContext {
        files: &FileStore::default(),
        permit: None,
        interrupt,
    })?;
    let modes = Modes::find(
        &target,
        &target.density,
        None,
        crate::estimator::plan::Plan::default().first_search(&*target.density, None),
        interrupt,
    )?;
    let truth = GroundTruth::new(&target, modes.integrand(), interrupt)?;
    Ok(Case {
        density: target.density,
        space: target.space,
        modes,
        truth,
        held_out: target.held_out,
    })
}

/// Each family with its defaults, but for the one that needs a program.
fn defaults() -> impl Iterator<Item = Case> {
    TargetSpec::all()
        .into_iter()
        .filter(|spec| spec.variant() != "Program")
        .map(|spec| built(&spec).unwrap())
}

pub fn try_target(text: &str) -> Outcome<Case> {
    let options = ron::Options::default().with_default_extension(
        ron::extensions::Extensions::IMPLICIT_SOME
            | ron::extensions::Extensions::UNWRAP_VARIANT_NEWTYPES,
    );
    built(&options.from_str(text).unwrap())
}

pub fn exact(target: &Case) -> Exact {
    target.truth.exact.clone().unwrap()
}

/// The mode weights and log Z by the midpoint rule on [−half_width, half_width]^dim.
fn quadrature(target: &Case, half_width: f64, cells: usize) -> (Vec<f64>, f64) {
    let dim = target.density.dim();
    let step = 2.0 * half_width / cells as f64;
    let mut grid = Points::new(dim);
    for cell in 0..cells.pow(dim as u32) {
        grid.push((0..dim).map(|axis| {
            -half_width + ((cell / cells.pow(axis as u32) % cells) as f64 + 0.5) * step
        }));
    }
    let mut masses = vec![0.0; target.modes.count()];
    let values = target.density.log_densities(&grid).unwrap();
    for (mode, value) in target.modes.assign(&grid).unwrap().into_iter().zip(values) {
        masses[usize::from(mode)] += value.exp() * step.powi(dim as i32);
    }
    let z: f64 = masses.iter().sum();
    (masses.iter().map(|mass| mass / z).collect(), z.ln())
}

#[test]
fn gradients_match_finite_differences() {
    let others = [
        "TwoModes(dim: 5, covariance: FullHard, offset: 0.01)",
        "Rings(width: 0.9)",
        "Phi4(dim: 1)",
        "ManyModes(dim: 3, variance: 40)",
        "Formula(log_density: \"-x^2 - y^2 - z^2 + x * y\", coordinates: [(min: -1), (max: 2), (min: -3, max: 1)])",
    ];
    for target in defaults().chain(others.map(target)) {
        let density = &target.density;
        let mut scratch = Vec::new();
        let mut batch = vec![Pack::ZERO; density.dim()];
        Stream::new(0).lanes().fill_normal_packs(&mut batch);
        for (pack, &start) in batch.iter_mut().zip(target.modes.starts[0].batch(0)) {
            *pack = *pack * 0.1 + start;
        }
        let mut gradient = batch.clone();
        density.log_density(&batch, Some(&mut gradient), &mut scratch).unwrap();
        for axis in 0..density.dim() {
            let [above, below] = [1e-6, -1e-6].map(|step| {
                let mut moved = batch.clone();
                moved[axis] += step;
                density.log_density(&moved, None, &mut scratch).unwrap()
            });
            for (numeric, analytic) in ((above - below) / 2e-6).0.into_iter().zip(gradient[axis].0)
            {
                assert!(
                    (numeric - analytic).abs() < 1e-6 * (1.0 + analytic.abs()),
                    "{numeric} against {analytic}"
                );
            }
        }
    }
}

#[test]
fn starts_lie_in_their_own_modes() {
    for target in defaults() {
        for (mode, starts) in (0..).zip(target.modes.starts.iter()) {
            assert!(target.modes.assign(starts).unwrap().iter().all(|&assigned| assigned == mode));
        }
    }
}

#[test]
fn the_rings_are_finite_at_their_centre() {
    let mut gradient = [Pack::ZERO; 2];
    let value = target("Rings()")
        .density
        .log_density(&[Pack::ZERO; 2], Some(&mut gradient), &mut Vec::new())
        .unwrap();
    assert!(value.0[0].is_finite() && gradient.iter().all(|pack| pack.0[0].is_finite()));
}

#[test]
fn true_weights_match_quadrature_also_where_modes_overlap() {
    let cases = [
        ("Rings()", 6.0, 1e-6),
        ("ManyWell(dim: 2)", 8.0, 1e-9),
        ("Funnel(dim: 2, spread: 0.5)", 9.0, 1e-9),
        ("FortyModes()", 50.0, 3e-3),
        ("Paint()", 4.25, 1e-5),
        ("Picture()", 4.25, 1e-4),
        ("Rings(radii: [3, 2, 4], weights: [1, 5, 2], width: 0.4)", 7.0, 1e-3),
        ("Checkerboard(weights: [1, 2, 3, 4, 5, 6, 7, 8])", 5.0, 1e-9),
        ("TwoModes(dim: 2, covariance: FullMedium)", 3.0, 1e-5),
        (
            "Mixture(components: [(weight: 3, mean: [0, 1], covariance: Diagonal([0.5, 2])), (mean: [1, 0], covariance: Full([[1, 0.5], [0.5, 1]]))])",
            9.0,
            2e-3,
        ),
    ];
    for (text, half_width, tolerance) in cases {
        let target = target(text);
        let (weights, log_z) = quadrature(&target, half_width, 800);
        let exact = exact(&target);
        assert!(
            total_variation(&weights, &exact.weights) < tolerance,
            "{text}: {weights:?} against {exact:?}"
        );
        assert!(
            (log_z - exact.log_z).abs() < if text == "Picture()" { tolerance } else { 1e-5 },
            "{text}: {log_z}"
        );
    }
}

#[test]
fn the_transfer_operator_matches_quadrature_on_short_chains() {
    for (text, cells) in [
        ("Phi4(dim: 1, a: 0.3, beta: 2, h: 0.2)", 4000),
        ("Phi4(dim: 2, a: 0.5, beta: 1, h: -0.3)", 800),
        ("Phi4(dim: 3, beta: 0.7, h: 0.1)", 120),
    ] {
        let target = target(text);
        let (weights, log_z) = quadrature(&target, 4.0, cells);
        let exact = exact(&target);
        assert!(
            total_variation(&weights, &exact.weights) < 1e-4,
            "{text}: {weights:?} against {exact:?}"
        );
        assert!((log_z - exact.log_z).abs() < 1e-7, "{text}: {log_z} against {exact:?}");
    }
}

#[test]
fn phi4_has_its_known_ratios() {
    for (h, ratio, log_z, laplace) in [
        (0.0, 1.0, -59.4955, [1.0, 1.0]),
        (0.002, 1.8967, -59.4448, [1.95, 1.90]),
        (0.0035, 3.0656, -59.3453, [3.22, 3.08]),
    ] {
        let exact = exact(&target(&format!("Phi4(h: {h})")));
        assert!(
            (exact.weights[0] / exact.weights[1] - ratio).abs() < 1e-4
                && (exact.log_z - log_z).abs() < 1e-4,
            "{exact:?}"
        );
        assert_eq!(exact.approximations.len(), 2);
        for (estimate, published) in exact.approximations.iter().zip(laplace) {
            assert!(
                (estimate.weights[0] / estimate.weights[1] - published).abs() < 0.006,
                "{estimate:?}"
            );
        }
    }
}

#[test]
fn a_cold_chain_agrees_with_laplace_and_a_stiff_one_has_no_estimate() {
    let cold = exact(&target("Phi4(beta: 1000, h: 0.00004)"));
    assert!(total_variation(&cold.weights, &cold.approximations[1].weights) < 1e-5, "{cold:?}");
    assert!(exact(&target("Phi4(a: 2)")).approximations.is_empty());
}

#[test]
fn the_many_well_has_its_known_answers() {
    let exact = exact(&target("ManyWell()"));
    assert!((exact.log_z - 164.695_675).abs() < 1e-5, "{}", exact.log_z);
    assert_eq!(exact.marginals.len(), 16);
    assert!((exact.marginals[15].1 - 0.844_307).abs() < 1e-6);
    assert!((exact.weights[0].ln() + 2.71).abs() < 0.005);
}

/// Stein's identity, E[x ∂ log γ] = −1, ties the samples to the density within each mode.
#[test]
fn exact_samples_have_the_true_weights_and_fit_the_density() {
    let count = 1 << 16;
    for text in [
        "Rings()",
        "Checkerboard()",
        "FortyModes()",
        "Funnel(spread: 1)",
        "ManyWell(dim: 6)",
        "Paint()",
    ] {
        let target = target(text);
        let points = target.truth.sample(count, Stream::new(0)).unwrap();
        let weights = exact(&target).weights;
        let modes = target.modes.assign(&points).unwrap();
        for (found, weight) in
            crate::methods::metrics::mode_fractions(&modes, weights.len()).iter().zip(weights)
        {
            assert!((found - weight).abs() <= 4.5 * (weight / count as f64).sqrt(), "{text}");
        }
        assert!(
            target.density.log_densities(&points).unwrap().iter().all(|value| value.is_finite())
        );
        let mut terms = points.clone();
        for (terms, batch) in terms.batches_mut().zip(points.batches()) {
            target.density.log_density(batch, Some(terms), &mut Vec::new()).unwrap();
            terms.iter_mut().zip(batch).for_each(|(term, &value)| *term *= value);
        }
        let (means, variances) = terms.moments();
        for (mean, variance) in
            means.into_iter().zip(variances).filter(|_| text != "Checkerboard()")
        {
            assert!((mean + 1.0).abs() < 4.5 * (variance / count as f64).sqrt(), "{text}: {mean}");
        }
    }
}

/// The shortest text for a family's default. Half of a user's model must never be completed from
/// the default one, so a model has two fields that it needs.
pub fn default_text(spec: &TargetSpec) -> String {
    match spec {
        TargetSpec::Model(_) => r#"Model(log_likelihood: "normal_lpdf(4, a^2, noise)",
            coordinates: [(name: "a", prior: Normal(0.5, 2)), (name: "noise", prior: LogNormal(-0.7, 0.3))])"#.to_owned(),
        _ => format!("{}()", spec.variant()),
    }
}
