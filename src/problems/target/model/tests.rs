use std::f64::consts::TAU;

use super::*;
use crate::ground::math::lanes::{Pack, splat};
use crate::ground::warning::Warning;
use crate::runs::preset::Preset;

/// A prior, a value, and its log-density and its distribution function there, by SciPy.
const PRIORS: [(&str, f64, f64, f64); 12] = [
    ("Uniform(-2, 5)", 1.3, -1.9459101490553132, 0.4714285714285714),
    ("Uniform(-1e9, 3e9)", 40.0, -22.1095601980663, 0.25000001),
    ("LogUniform(0.5, 50)", 4.3, -2.985794648507418, 0.4672492256217839),
    ("Normal(1, 2.5)", -0.7, -2.0664292650788276, 0.2482522304535706),
    ("HalfNormal(2)", 1.3, -1.1301885332046728, 0.48430777838827055),
    ("HalfCauchy(3)", 7.0, -3.4134134271677645, 0.7422378831816868),
    ("LogNormal(0.4, 1.5)", 2.2, -2.1463941396373687, 0.6021714132689736),
    ("Gamma(2.5, 4)", 0.9, -0.5769877411599322, 0.7938140802904439),
    ("Gamma(0.05, 0.05)", 0.9, -3.0635733248544956, 0.8778125340776423),
    ("InverseGamma(3, 20)", 6.0, -2.2063215701435253, 0.35277615643394045),
    ("Beta(2, 0.3)", 0.8, -0.038145552468784594, 0.23487801022718802),
    ("Rayleigh(8)", 5.0, -2.7447576709255714, 0.17742243760133541),
];

/// A likelihood, its y, a and b, and its value by SciPy or mpmath.
const LIKELIHOODS: [(&str, [f64; 3], f64); 31] = [
    ("normal_lpdf(y | a, b)", [1.7, 0.4, 2.5], -1.9704292650788278),
    ("student_t_lpdf(y, 1 + b, a, b)", [-3.0, 0.4, 2.5], -2.86034667547375),
    ("student_t_lpdf(y, 1e18, a, b)", [-3.0, 0.4, 2.5], -2.7600292650788276),
    ("uniform_lpdf(y, a, b)", [1.7, 0.4, 2.5], -0.7419373447293773),
    ("cauchy_lpdf(y, a, b)", [9.0, 0.4, 2.5], -4.613087349354078),
    ("double_exponential_lpdf(y, a, b)", [-1.0, 0.4, 2.5], -2.1694379124341),
    ("laplace_lpdf(y, a, b)", [2.0, 0.4, 2.5], -2.2494379124341),
    ("lognormal_lpdf(y, a, b)", [3.0, 0.4, 2.5], -2.972886284137185),
    ("exponential_lpdf(y, a * b)", [0.0, 0.6, 2.5], 0.40546510810816444),
    ("exponential_lpdf(y, a * b)", [3.0, 0.6, 2.5], -4.094534891891835),
    ("gamma_lpdf(y, a, b)", [1.7, 0.4, 2.5], -4.998538475589424),
    ("beta_lpdf(y, a, b)", [0.3, 0.4, 2.5], -0.29111981123792874),
    ("von_mises_lpdf(y, a, b)", [-2.0, 0.4, 2.5], -4.872200026458486),
    ("von_mises_lpdf(y, a, b)", [0.5, 0.4, 24.0], 0.5448664631962821),
    ("von_mises_lpdf(y, a, b)", [0.5, 0.4, 26.0], 0.5753139390929871),
    ("von_mises_lpdf(y, a, b)", [0.42, 0.4, 5000.0], 2.339666392891821),
    ("poisson_lpmf(y, a + b)", [7.0, 0.4, 2.5], -3.9721862021184164),
    ("poisson_lpmf(y, a + b)", [0.0, 0.4, 2.5], -2.9),
    ("poisson_log_lpmf(y, a + b)", [7.0, 0.4, 2.5], -6.399306730508474),
    ("binomial_lpmf(y, 10, a / b)", [3.0, 0.4, 2.5], -1.9307263584763283),
    ("binomial_logit_lpmf(y, 10, a - b)", [10.0, 0.4, 2.5], -22.15519523179755),
    ("neg_binomial_lpmf(y, a, b)", [4.0, 0.4, 2.5], -6.80426892525483),
    ("neg_binomial_2_lpmf(y, a, b)", [4.0, 0.4, 2.5], -6.095230529225742),
    ("neg_binomial_2_lpmf(y, a, b * 1e4)", [4.0, 0.4, 2.5], -7.243037568565936),
    ("neg_binomial_2_lpmf(y, a + b, 1e18)", [4.0, 0.4, 2.5], -1.8192108823782327),
    ("neg_binomial_2_log_lpmf(y, a, b)", [4.0, 0.4, 2.5], -2.907062697723455),
    ("bernoulli_lpmf(y, a / b)", [0.0, 0.4, 2.5], -0.1743533871447778),
    ("bernoulli_logit_lpmf(y, a - b)", [1.0, 0.4, 2.5], -2.215519523179755),
    ("bernoulli_logit_lpmf(y, 900 * b + a)", [0.0, 0.4, 2.5], -2250.4),
    (
        "log_mix(a, normal_lpdf(y, 0, b), exponential_lpdf(y, b))",
        [0.5, 0.4, 2.5],
        -0.7086181891708893,
    ),
    (
        "log_mix(a, normal_lpdf(y, 0, b), gamma_lpdf(y, b, b))",
        [-0.5, 0.4, 2.5],
        -2.7715199969529825,
    ),
];

fn build(coordinates: &str, likelihood: &str, table: &str) -> Result<Target, String> {
    let data = if table.is_empty() { "" } else { "data.csv" };
    let text = format!(
        "(target: Model(data: {data:?}, coordinates: [{coordinates}], log_likelihood: {likelihood:?}))"
    );
    let files = FileStore::holding(&[(data.to_owned(), table.into())]);
    let context = BuildContext { files: &files, permit: None, interrupt: &Interrupt::default() };
    Preset::from_ron(&text)
        .map_err(|error| error.to_string())?
        .target
        .get()
        .build(&context)
        .map_err(|halt| halt.to_string())
}

fn prior_only(fields: &str) -> Target {
    build(&format!("(name: \"v\", {fields})"), "0", "").unwrap()
}

fn log_density(target: &Target, inner: &[f64]) -> f64 {
    target.density.log_densities(&Points::from_rows(inner.len(), [inner])).unwrap()[0]
}

/// At a point in the user's coordinates.
fn log_likelihood(target: &Target, point: &[f64]) -> f64 {
    let inner = target.space.point_to_inner(point);
    let prior =
        target.priors.as_ref().unwrap().log_density(&splat(&inner), None, &mut splat(&inner));
    log_density(target, &inner) - prior.0[0]
}

/// By the midpoint rule, on a cube of inner coordinates.
fn integral(target: &Target, reach: f64, cells: usize) -> f64 {
    let (dim, step) = (target.space.dim(), 2.0 * reach / cells as f64);
    let cell = |index: usize| -> Vec<f64> {
        (0..dim)
            .map(|axis| ((index / cells.pow(axis as u32) % cells) as f64 + 0.5) * step - reach)
            .collect()
    };
    let grid = Points::from_rows(dim, (0..cells.pow(dim as u32)).map(cell));
    target.density.log_densities(&grid).unwrap().iter().map(|value| value.exp()).sum::<f64>()
        * step.powi(dim as i32)
}

fn check_gradient(target: &Target, inner: &[f64]) {
    let gradient = target.density.gradients(&Points::from_rows(inner.len(), [inner])).unwrap();
    for (axis, analytic) in gradient.point(0).enumerate() {
        let step = 1e-6 * inner[axis].abs().max(1.0);
        let [above, below] = [step, -step].map(|step| {
            let mut moved = inner.to_vec();
            moved[axis] += step;
            log_density(target, &moved)
        });
        let numeric = (above - below) / (2.0 * step);
        assert!(
            (numeric - analytic).abs() < 2e-6 * (1.0 + analytic.abs()),
            "axis {axis}: {analytic} against {numeric}"
        );
    }
}

#[test]
fn every_prior_integrates_to_one_and_has_scipys_density() {
    for (prior, value, expected, _) in PRIORS {
        let target = prior_only(&format!("prior: {prior}"));
        assert!((integral(&target, 700.0, 70_000) - 1.0).abs() < 1e-9, "{prior}");
        let inner = target.space.point_to_inner(&[value]);
        let log_stretch = target.space.coordinates[0].transform(Pack::splat(inner[0]))[2].0[0];
        assert!((log_density(&target, &inner) - log_stretch - expected).abs() < 1e-11, "{prior}");
        assert!((target.space.point_to_user(&inner)[0] / value - 1.0).abs() < 1e-12, "{prior}");
        check_gradient(&target, &inner);
    }
}

#[test]
fn vectors_and_angles_integrate_to_one() {
    for (fields, reach, cells) in [
        ("prior: Dirichlet([2, 0.5, 3])", 50.0, 500),
        ("size: 2, prior: Gamma(3, 2)", 12.0, 300),
        ("size: 2, prior: LogUniform(1, 9), ordered: true", 24.0, 1200),
        ("size: 3, prior: Normal(1, 2), ordered: true", 14.0, 112),
        ("prior: Uniform(-3, 4), periodic: true", 20.0, 2000),
    ] {
        let total = integral(&prior_only(fields), reach, cells);
        assert!((total - 1.0).abs() < 2e-5, "{fields}: {total}");
    }
}

#[test]
fn a_simplex_has_scipys_density_and_all_its_elements() {
    let target = prior_only("prior: Dirichlet([2, 0.5, 3])");
    let shares = [0.2, 0.3, 0.5];
    let inner = target.space.point_to_inner(&shares);
    // The Jacobian of stick-breaking is the product of the shares.
    assert!((log_density(&target, &inner) - 0.03_f64.ln() - 0.2985559727430487).abs() < 1e-12);
    assert!(
        target
            .space
            .point_to_user(&inner)
            .iter()
            .zip(shares)
            .all(|(found, share)| (found - share).abs() < 1e-14)
    );
    assert_eq!(target.space.names(), ["v[0]", "v[1]", "v[2]"]);
}

#[test]
fn draws_of_a_prior_follow_it() {
    const COUNT: usize = 20_000;
    let check = |fields: &str, axis: usize, value: f64, chance: f64| {
        let target = prior_only(fields);
        let draws = target.space.to_user(target.priors.unwrap().sample(COUNT, Stream::new(1)));
        let below =
            (0..COUNT).filter(|&row| draws.get(row, axis) < value).count() as f64 / COUNT as f64;
        assert!(
            (below - chance).abs() < 4.0 * (chance * (1.0 - chance) / COUNT as f64).sqrt(),
            "{fields}: {below}"
        );
    };
    for (prior, value, _, chance) in PRIORS {
        check(&format!("prior: {prior}"), 0, value, chance);
    }
    // The largest of three uniforms, and a share that is Beta(1, 3).
    check("size: 3, prior: Uniform(0, 1), ordered: true", 2, 0.8, 0.512);
    check("prior: Dirichlet([1, 2, 1])", 2, 0.2, 0.488);
}

const TWO: &str = r#"(name: "a", prior: Uniform(0, 1)), (name: "b", prior: LogNormal(1, 0.2))"#;

#[test]
fn every_likelihood_has_scipys_value_and_its_own_slope() {
    for (text, [y, a, b], expected) in LIKELIHOODS {
        let target = build(TWO, text, &format!("y\n{y}\n{y}\n")).unwrap();
        let found = log_likelihood(&target, &[a, b]) / 2.0;
        assert!(
            (found - expected).abs() < 1e-10 * (1.0 + expected.abs()),
            "{text}: {found} against {expected}"
        );
        check_gradient(&target, &target.space.point_to_inner(&[a, b]));
    }
    let tested =
        |name: &str| LIKELIHOODS.iter().any(|case| case.0.starts_with(&format!("{name}(")));
    assert!(crate::problems::formula::DISTRIBUTIONS.iter().all(|known| tested(known.0)));
}

#[test]
fn a_keplerian_velocity_matches_the_true_anomaly_by_bisection() {
    for (step, e) in (0..200).zip([0.02, 0.3, 0.9, 0.995].into_iter().cycle()) {
        let time = 0.173 * f64::from(step) - 10.0;
        let mean = (TAU * (time - 0.6) / 4.3).rem_euclid(TAU);
        let [mut low, mut high] = [0.0, TAU];
        for _ in 0..60 {
            let middle = f64::midpoint(low, high);
            *(if middle - e * middle.sin() < mean { &mut low } else { &mut high }) = middle;
        }
        let true_anomaly = 2.0 * (((1.0 + e) / (1.0 - e)).sqrt() * (low / 2.0).tan()).atan();
        let expected = 7.0 * ((true_anomaly + 1.1).cos() + e * 1.1_f64.cos());
        let target =
            build(TWO, "kepler_rv(t, b, 7, a, 1.1, 0.6)", &format!("t\n{time}\n")).unwrap();
        assert!(
            (log_likelihood(&target, &[e, 4.3]) - expected).abs() < 1e-9,
            "e = {e}, t = {time}"
        );
        if e < 0.5 {
            check_gradient(&target, &target.space.point_to_inner(&[e, 4.3]));
        }
    }
}

#[test]
fn the_loop_over_rows_gives_what_rust_does() {
    let coordinates = r#"(name: "mu", size: 3, prior: LogUniform(0.1, 9), ordered: true), (name: "w", prior: Dirichlet([1, 2, 3])),
        (name: "level", size: 4, prior: Normal(0, 1)), (name: "turn", prior: Uniform(0, 7), periodic: true)"#;
    let rows: Vec<[f64; 3]> = (0..37)
        .map(|row| [f64::from(row).sin() * 3.0, f64::from(row % 4), f64::from(row) / 9.0])
        .collect();
    let table = rows.iter().fold("y,group,x,remark\n".to_owned(), |table, [y, group, x]| {
        format!("{table}{y},{group},{x},n/a\n")
    });
    let point = [0.5, 1.5, 4.0, 0.2, 0.5, 0.3, 0.1, -0.7, 0.4, 1.2, 0.3];
    let row = |&[y, group, x]: &[f64; 3]| {
        let part = |k: usize| {
            point[3 + k]
                * (-0.5
                    * (y - point[k] * (x + point[10]).cos() - point[6 + group as usize]).powi(2))
                .exp()
        };
        ((0..3).map(part).sum::<f64>() / TAU.sqrt()).ln() - point[6] * point[6]
    };
    for text in [
        "log_mix(w, normal_lpdf(y, mu * cos(x + turn) + level[group], 1)) - level[0]^2",
        "logsumexp(k, 0, 2, log(w[k]) + normal_lpdf(y - level[mod(row, 4)], mu[k] * cos(x + turn), 1)) - level[0]^2",
    ] {
        let target = build(coordinates, text, &table).unwrap();
        let window = target.space.circles[0].log_window(Pack::splat(point[10]))[0].0[0];
        assert!(
            (log_likelihood(&target, &point) - window - rows.iter().map(row).sum::<f64>()).abs()
                < 1e-10,
            "{text}"
        );
        check_gradient(&target, &target.space.point_to_inner(&point));
    }
}

#[test]
fn a_hundred_thousand_rows_are_summed() {
    let table = (0..100_000).fold("y\n".to_owned(), |table, row| table + ["-1\n", "2\n"][row % 2]);
    let target = build(TWO, "-(y - a)^2 * b", &table).unwrap();
    assert!((log_likelihood(&target, &[0.5, 2.0]) + 450_000.0).abs() < 1e-6);
}

#[test]
fn a_table_reads_alike_however_it_was_saved() {
    for table in [
        "x,RV (m/s)\n1,2.5\n3,4\n",
        "\u{feff}X;rv m/s\r\n1;2,5\r\n\r\n3;4\r\n",
        "Observations of 2024\nnight\tx\tRV_m_s\tnotes\nMon\t1\t2.5\t\nTue\t3\t4\tcloudy\n",
        ",x,RV_m_s\n0,1,2.5\n1,3,4\n",
        "id,x,RV_m_s\n7,1,2.5\n9,3,4\n",
    ] {
        let target = build(TWO, "-a * x * RV_m_s", table).unwrap();
        assert!((log_likelihood(&target, &[0.5, 2.0]) + 7.25).abs() < 1e-12, "{table}");
    }
    assert!(
        (log_likelihood(&build(TWO, "-a * c1 * c2", "1 2.5\n3 4\n").unwrap(), &[0.5, 2.0]) + 7.25)
            .abs()
            < 1e-12
    );
}

#[test]
fn a_column_called_id_can_pick_an_element() {
    let target = build(
        r#"(name: "a", size: 2, prior: Normal(0, 1))"#,
        "a[id] * y",
        "id,y\n1,10\n0,100\n1,1\n",
    )
    .unwrap();
    assert!((log_likelihood(&target, &[0.5, 2.0]) - 72.0).abs() < 1e-12);
}

#[test]
fn bad_input_gets_a_message_with_its_place() {
    let table = "time,n,gap,text\n1,2,3,4\n-2,2.5,,x\n";
    let one = |fields: &str| format!("(name: \"a\", {fields})");
    let vector = one("size: 2, prior: Normal(0, 1)");
    for (coordinates, likelihood, words) in [
        (TWO, "a * tme", &["`tme`", "Did you mean `time`?", "column 5"][..]),
        (TWO, "normal_lpdf(time, a)", &["write normal_lpdf(y, mu, sigma)"]),
        (TWO, "a * gap", &["data.csv, line 3, column `gap`", "missing"]),
        (TWO, "a * text", &["data.csv, line 3, column `text`", "`x` is not a number"]),
        (TWO, "a * log(time)", &["data.csv, line 3", "NaN", "time = -2"]),
        (TWO, "poisson_lpmf(n, b)", &["line 3, column `n`", "2.5", "a whole number"]),
        (TWO, "gamma_lpdf(time, a, b)", &["line 3, column `time`", "above 0"]),
        (r#"(name: "time", prior: Normal(0, 1))"#, "time", &["data.csv", "`time` is both"]),
        (&vector, "a[time]", &["line 3, column `time`", "from 0 to 1"]),
        (&vector, "a[2]", &["no `a[2]`"]),
        (&vector, "a * time", &["`a` is a vector"]),
        (
            &one("prior: Normal(0, -1)"),
            "a",
            &["line 1", "coordinates.0.prior", "the sd of Normal", "not -1"],
        ),
        (&one("prior: LogUniform(0, 1)"), "a", &["the min of LogUniform"]),
        (&one("prior: Uniform(2, 1)"), "a", &["below its max"]),
        (&one("prior: Dirichlet([1, 0])"), "a[0]", &["the alpha of Dirichlet"]),
        (&one("prior: Normal(0, 1), periodic: true"), "a", &["coordinates.0.periodic", "Uniform"]),
        (&one("prior: Normal(0, 1), ordered: true"), "a", &["coordinates.0.ordered"]),
        (&one("prior: Normal(0, 1), size: 1000000"), "a", &["coordinates.0.size"]),
        (&one("prior: Gama(1, 1)"), "a", &["Did you mean `Gamma`?"]),
    ] {
        let message = build(coordinates, likelihood, table)
            .err()
            .unwrap_or_else(|| panic!("{coordinates} {likelihood}"));
        assert!(words.iter().all(|words| message.contains(words)), "{likelihood}: {message}");
    }
}

#[test]
fn a_likelihood_that_is_nan_under_part_of_the_prior_gets_a_warning() {
    let warnings = |prior: &str| {
        build(&format!("(name: \"s\", prior: {prior})"), "normal_lpdf(y, 0, s)", "y\n1\n")
            .unwrap()
            .warnings
    };
    assert!(
        matches!(&warnings("Normal(0, 1)")[..], [Warning::UndefinedLikelihood { place, .. }] if place.starts_with("data.csv, line 2, at (-"))
    );
    assert!(warnings("InverseGamma(0.001, 0.001)").is_empty());
}

#[test]
fn a_first_model_takes_the_columns_for_what_they_are() {
    let first = |table: &str| {
        let table =
            Table::read("data.csv", table.as_bytes(), &Reading::default(), &Interrupt::default())
                .unwrap();
        TableOutline::new(&table).first_model().map(|model| model.log_likelihood)
    };
    assert_eq!(
        first("t,rv,err\n1,5,1\n3,2,2\n").unwrap(),
        "normal_lpdf(rv, level + slope * (t - 2), hypot(err, noise))"
    );
    assert_eq!(first("name,level\na,5\nb,2\n").unwrap(), "normal_lpdf(level, level_, noise)");
    assert_eq!(first("v\n1\n1\n"), None);
}
