use std::collections::BTreeMap;

use rand::RngExt;

use super::*;
use crate::ground::math::lanes::Pack;
use crate::ground::math::random::Stream;

fn compile(text: &str, dim: usize) -> Result<[Tape; 2], Fault> {
    let coordinates: Vec<String> = (0..dim).map(|index| format!("c{index}")).collect();
    let parameters = BTreeMap::from([("beta".to_owned(), 2.5)]);
    Formula::parse(text)?
        .compile(Scope::numbered(&coordinates, &parameters), &vec![false; dim])
        .map(|compiled| compiled.tapes)
}

fn evaluate(text: &str, point: &[f64]) -> (f64, Vec<f64>) {
    let [plain, full] =
        compile(text, point.len()).unwrap_or_else(|fault| panic!("{text}: {fault:?}"));
    let batch: Vec<Pack> = point.iter().copied().map(Pack::splat).collect();
    let mut gradient = batch.clone();
    let value = full.run(&batch, &mut gradient, &mut Vec::new()).0[3];
    assert_eq!(plain.run(&batch, &mut [], &mut Vec::new()).0[3].to_bits(), value.to_bits());
    (value, gradient.iter().map(|pack| pack.0[3]).collect())
}

#[test]
fn values_match_rust_and_gradients_match_its_finite_differences() {
    type Case = (&'static str, fn(f64, f64) -> f64);
    let cases: [Case; 24] = [
        ("-x^2", |x, _| -(x * x)),
        ("-x**2 + 2^-y", |x, y| -(x * x) + 2.0_f64.powf(-y)),
        ("y^2^1.5 - 1 - x - x/2/4", |x, y| y.powf(2.0_f64.powf(1.5)) - 1.0 - x - x / 8.0),
        ("x₀² − 3·x1³ × beta", |x, y| x * x - 7.5 * y.powi(3)),
        ("x^5 + x^-3 + y^0.5 + y^-1.5 + y^x", |x, y| {
            x.powi(5) + x.powi(-3) + y.sqrt() + y.powf(-1.5) + y.powf(x)
        }),
        ("np.exp(x) * LOG(y) / (1 + c0^2)", |x, y| x.exp() * y.ln() / (1.0 + x * x)),
        ("log2(y) + log10(y) + log1p(y) * expm1(x)", |x, y| {
            y.log2() + y.log10() + y.ln_1p() * x.exp_m1()
        }),
        ("sin(x) * cos(y) + tan(x * y)", |x, y| x.sin() * y.cos() + (x * y).tan()),
        ("asin(x) + acos(x / 2) * atan(y) + atan2(x, y)", |x, y| {
            x.asin() + (x / 2.0).acos() * y.atan() + x.atan2(y)
        }),
        ("sinh(x) * cosh(y) + tanh(x - y)", |x, y| x.sinh() * y.cosh() + (x - y).tanh()),
        ("sigmoid(x) * softplus(y)", |x, y| y.exp().ln_1p() / (1.0 + (-x).exp())),
        ("erf(x) + lgamma(y) + lgamma(x)", |x, y| libm::erf(x) + libm::lgamma(y) + libm::lgamma(x)),
        ("abs(x) * sign(x) + floor(y) * ceil(y) * x", |x, y| x + y.floor() * y.ceil() * x),
        ("hypot(x, y) + x % 0.3", |x, y| x.hypot(y) + x.rem_euclid(0.3)),
        ("max(x, y, 0) * min(x, y)", |x, y| y * x),
        ("logsumexp([x, 2 * y, -inf, 1])", |x, y| (x.exp() + (2.0 * y).exp() + 1.0_f64.exp()).ln()),
        ("log(0.5 + 3 * exp(x) + exp(y^2) / 2)", |x, y| {
            (0.5 + 3.0 * x.exp() + (y * y).exp() / 2.0).ln()
        }),
        ("normal_lpdf(x, 1, y)", |x, y| {
            -0.5 * ((x - 1.0) / y).powi(2) - y.ln() - 0.5 * std::f64::consts::TAU.ln()
        }),
        ("if(-1 < x <= 0 and not y > 2, x * y, 7)", |x, y| x * y),
        ("if x > 0 || y == 1 then 7 else -y^2", |_, y| -y * y),
        ("if (x > 0) * 2 then x else y", |_, y| y),
        ("r = x - y; s = r^2; # a comment\n s * (r + s);", |x, y| {
            (x - y).powi(3) + (x - y).powi(4)
        }),
        ("sum(i, 0, dim - 1, (i + 1) * x[i] * x[(i - 1) % dim])", |x, y| 3.0 * x * y),
        (
            "prod(i, 1, 3, x + i) + logsumexp(k, 0, 1, x[k]) + sum(i, 0, 1, if(i == 0, 0, x[i - 1]))",
            |x, y| (x + 1.0) * (x + 2.0) * (x + 3.0) + (x.exp() + y.exp()).ln() + x,
        ),
    ];
    let x = -0.7;
    let y = 1.3;
    let step = 1e-6;
    for (text, rust) in cases {
        let (value, gradient) = evaluate(text, &[x, y]);
        let numeric =
            [rust(x + step, y) - rust(x - step, y), rust(x, y + step) - rust(x, y - step)]
                .map(|rise| rise / (2.0 * step));
        assert!((value - rust(x, y)).abs() < 1e-12, "{text}: {value}");
        assert!(
            gradient.iter().zip(numeric).all(|(exact, numeric)| (exact - numeric).abs() < 1e-7),
            "{text}: {gradient:?} against {numeric:?}"
        );
    }
}

/// The values and their central differences are SciPy's, at (−0.7, 1.3).
#[test]
fn other_languages_spellings_mean_what_they_do_there() {
    let cases: [(&str, [f64; 3]); 21] = [
        ("dnorm(x, -2, 0.5)", [0.0271659385, -0.14126288, 0.0]),
        ("dnorm(x, sd = y, log=TRUE)", [-1.32627321, 0.414201183, -0.546199363]),
        ("r <- x - 1; -r^2/2", [-1.445, 1.7, 0.0]),
        ("r <- x - 1\ns<-r * y\nreturn(s^2)", [4.8841, -5.746, 7.514]),
        ("(x<-1) + (x <- 0.5) * y;", [1.3, 0.0, 1.0]),
        (
            "dgamma(y, 2, scale=3, log=T) + dgamma(y, 2, 3) + dt(x, 4) + dbeta(-x, 2, 3) + dexp(y, 2)",
            [-0.945907294, 4.17897125, -0.389510766],
        ),
        (
            "dlnorm(y, x, 2) + dcauchy(x, 1, y) + dunif(x, -1, y) + dpois(3, y) + dbinom(2, 5, -x)",
            [0.89389025, 1.04495255, -0.170749118],
        ),
        (
            "pnorm(x, 1, y) + pnorm(40 * y, lower.tail=FALSE, log=TRUE) / 100",
            [-13.4732167, 0.130506482, -20.6370243],
        ),
        ("ifelse(x > 0, 0, pmax(x, y) + plogis(x)) + x %% 0.3", [1.83181223, 1.22171287, 1.0]),
        (
            "normal_lpdf(x | -2, 0.5) + normal_lcdf(x | 1, y) + normal_lccdf(x | -9, y)",
            [-29.1322069, -8.85971124, 33.8790767],
        ),
        (
            "real r = x - y;\ntarget += -r^2/2;\ntarget += log(inv_logit(x)) * pi();",
            [-5.46576119, 4.0991738, -2.0],
        ),
        (
            "target += Phi(x) + log1m_exp(x) + log_diff_exp(y, x) + lbeta(y, 2) + std_normal_lpdf(y)",
            [-2.14900273, -0.830697573, -1.34749574],
        ),
        (
            "numpy.log(y) + scipy.stats.norm.logpdf(x, 0, 1) + norm.sf(x, scale=y)",
            [-0.196703494, 0.434535249, 0.626288211],
        ),
        (
            "stats.gamma.logpdf(y, 2, x, 3) + t.pdf(x, 4, 1, y) + expon.pdf(y, x, 2) + uniform.logpdf(x, -1, y)",
            [-2.13069097, 0.0296617311, -0.649201747],
        ),
        (
            "beta.pdf(x, 2, 3, -1, y) + lognorm.logpdf(y, 0.5, x, 2) + vonmises.pdf(x, 2, y) + laplace.pdf(x, 1, y)",
            [0.475912363, 2.3158645, -1.88803742],
        ),
        (
            "r = np.hypot(x, y)\nlp = 1\nlp -= r\nreturn -0.5*r**2 + lp",
            [-1.56648231, 1.17409982, -2.1804711],
        ),
        (
            "np.clip(x, -1, y) * np.clip(y, 0, 1) + np.power(y, x) + jax.numpy.arcsinh(x) + special.expit(y)",
            [0.265391301, 2.03757747, -0.279821652],
        ),
        (
            "gamma(x) + gamma(y) + erfc(x) + acosh(y) + atanh(x) + cbrt(x) + trunc(3 * x) * y",
            [-5.29716971, 10.5557107, -0.947985334],
        ),
        ("x.^2 .* y ./ 3 + 2.^x", [0.82790554, -0.179984527, 0.163333333]),
        ("Log[Exp[x] + Sqrt[y]] * Pi", [1.54792278, 0.953144045, 0.841711003]),
        (
            "log(0.5 * (1 - erf(10 * y))) + log(1 + erf(20 * x)) + log(1 - pnorm(9 * y)) + log(erfc(30 * y))",
            [-1969.11431, 561.421374, -2707.59185],
        ),
    ];
    for (text, expected) in cases {
        let (value, gradient) = evaluate(text, &[-0.7, 1.3]);
        let is_close = |(found, expected): (f64, f64)| {
            (found - expected).abs() < 1e-6 * (1.0 + expected.abs())
        };
        assert!(
            [value, gradient[0], gradient[1]].into_iter().zip(expected).all(is_close),
            "{text}: {value} {gradient:?}"
        );
    }
}

#[test]
fn a_coordinate_may_still_be_called_return_or_target() {
    let (names, parameters) = (["return", "target"].map(str::to_owned), BTreeMap::new());
    let tape =
        Formula::parse("return - target").unwrap().tape(Scope::numbered(&names, &parameters));
    assert_eq!(tape.unwrap().run(&[5.0, 2.0].map(Pack::splat), &mut [], &mut Vec::new()).0[0], 3.0);
}

#[test]
fn no_hint_offers_another_function() {
    for name in [
        "sinc",
        "erfcx",
        "erfi",
        "digamma",
        "cot",
        "round",
        "fmod",
        "normal_pdf",
        "mean",
        "exp10",
        "cumsum",
    ] {
        let message = compile(&format!("{name}(x)"), 1).err().unwrap().message;
        assert!(
            message.starts_with("there is no function") && !message.contains("Did you mean"),
            "{message}"
        );
    }
}

#[test]
fn a_branch_not_taken_leaves_the_gradient_alone() {
    for text in [
        "if(x > 0, sqrt(x) * y + log(x) / x, 2 * x - y)",
        "logsumexp(if(x > 0, y * log(x), -inf), 2 * x - y)",
    ] {
        assert_eq!(evaluate(text, &[-1.0, 3.0]), (-5.0, vec![2.0, -1.0]), "{text}");
    }
    assert_eq!(
        evaluate("logsumexp(if(x > 0, x, -inf), log(x > 1))", &[-1.0]),
        (f64::NEG_INFINITY, vec![0.0])
    );
    assert!(evaluate("log(x)", &[-1.0]).0.is_nan());
}

#[test]
fn a_mixture_written_with_exp_does_not_underflow_between_its_modes() {
    let (value, gradient) = evaluate("log(exp(-(x - 100)^2) + 2 * exp(-(x + 100)^2))", &[40.0]);
    assert_eq!((value, gradient), (-3600.0, vec![120.0]));
}

#[test]
fn an_error_points_at_its_cause() {
    let cases = [
        ("2x", "x", "write * to multiply"),
        ("-(x^2 + 1", "(", "has no `)`"),
        ("x + 1)", ")", "closes nothing"),
        ("x * 1,5", ",", "decimals take a point"),
        ("x + betta", "betta", "Did you mean `beta`?"),
        ("1 + expp(x)", "expp(x)", "Did you mean `exp`?"),
        ("exp(x, y)", "exp(x, y)", "cannot take 2 arguments"),
        ("x(y + 1)", "x(y + 1)", "not a function"),
        ("x + x2", "x2", "x0 to x1"),
        ("sum(i, 0, dim, x[i])", "x[i]", "no `x[2]`"),
        ("sum(y, 0, 1, x)", "sum(y, 0, 1, x)", "a new name"),
        ("x[y]", "y", "whole number"),
        ("−|x|", "|", "write abs"),
        ("x ^", "^", "a value should follow"),
        ("x // 2", "//", "floor(a / b) for one, or # for the other"),
        ("x ~ normal(0, 1);", "~", "normal_lpdf(x |"),
        ("r = x - 1", "r", "End each definition with `;`"),
        ("dnorm(x, sigma=2)", "dnorm(x, sigma=2)", "no place for this `sigma =`"),
        ("dt(x, 3, 2)", "dt(x, 3, 2)", "cannot be used in this way"),
        ("exp(x = 1)", "x = 1", "takes no `x =`"),
        ("ArcTan[x, y]", ",", "the order of its arguments"),
        ("normal_pdf(x, 0, 1)", "normal_pdf(x, 0, 1)", "exp(normal_lpdf(…))"),
        ("1 + 2", "1 + 2", "does not depend"),
        ("sum(i, 0, 1e12, x)", "x", "more than 500000 parts"),
    ];
    for (text, place, words) in cases {
        let fault = compile(text, 2).err().unwrap_or_else(|| panic!("{text} was accepted"));
        assert!(
            &text[fault.span.clone()] == place && fault.message.contains(words),
            "{text}: {fault:?}"
        );
    }
    let (unnamed, parameters) = (["x0", "x1"].map(str::to_owned), BTreeMap::new());
    let scope = Scope::numbered(&unnamed, &parameters);
    let one_based = Formula::parse("-x[1]^2").unwrap().compile(scope, &[false; 2]);
    let fault = one_based.err().unwrap();
    assert!(fault.span == (0..7) && fault.message.contains("count from 0, and x0 is unused"));
    assert_eq!(
        compile("x +\n  é?", 1).err().unwrap().located("x +\n  é?"),
        "`?` means nothing here (at its line 2, column 4)"
    );
}

#[test]
fn depth_is_limited_but_length_hardly() {
    for opening in ["(", "-", "exp(", "not ", "2^", "if x then "] {
        assert!(
            compile(&opening.repeat(5000), 1).err().unwrap().message.contains("nested"),
            "{opening}"
        );
    }
    assert_eq!(evaluate(&vec!["x"; 50_000].join("+"), &[2.0]), (1e5, vec![5e4]));
}

#[test]
fn no_jumble_of_words_panics() {
    let words = [
        "x",
        "y",
        "x[",
        "]",
        "(",
        ")",
        "(",
        ")",
        ",",
        "+",
        "-",
        "*",
        "/",
        "^",
        "2",
        "0",
        "1e308",
        ".",
        "<",
        "==",
        "if",
        "then",
        "else",
        "sum(i,0,2,",
        "i",
        "log(",
        "max(",
        "inf",
        "a=",
        ";",
        "²",
        "é",
        " ",
        "#",
        "%",
        "not",
        "[",
        "a<-",
        "\n",
        "return ",
        "target+=",
        "dnorm(",
        "norm.sf(",
        "log=",
        "Log[",
        "pi()",
        ".^",
    ];
    let mut rng = Stream::new(0).scalar();
    let mut accepted = 0;
    for _ in 0..100_000 {
        let text: String =
            (0..rng.random_range(0..9)).map(|_| words[rng.random_range(0..words.len())]).collect();
        match compile(&text, 2) {
            Ok([_, tape]) => {
                let mut gradient = [Pack::ZERO; 2];
                tape.run(&[Pack::splat(0.5); 2], &mut gradient, &mut Vec::new());
                assert!(gradient.iter().all(|pack| pack.0[0].is_finite()), "{text}");
                accepted += 1;
            }
            Err(fault) => assert!(
                text.get(fault.span.clone()).is_some() && fault.located(&text).contains("column"),
                "{text}"
            ),
        }
    }
    assert!(accepted > 300, "{accepted}");
}

#[test]
fn a_long_table_sums_to_what_its_rows_give_one_by_one() {
    let names = |names: &[&str]| names.iter().map(|&name| name.to_owned()).collect::<Vec<_>>();
    let (coordinates, columns) = (names(&["mu[0]", "mu[1]", "s"]), names(&["y", "group"]));
    let (parameters, vectors) = (BTreeMap::new(), [("mu".to_owned(), 0..2)]);
    let text = "cauchy_lpdf(y, mu[group], s) + if(y > 0, max(s * y, mu[0]), sin(s * y))";
    let point = [0.3, -0.2, 0.7].map(Pack::splat);
    let summed = |rows: std::ops::Range<u32>| {
        let y = rows.clone().map(|row| f64::from(row).sin()).collect();
        let group = rows.clone().map(|row| f64::from(row % 3 == 0)).collect();
        let rows = Rows { count: rows.len(), columns: vec![y, group] };
        let scope = Scope {
            is_numbered: false,
            vectors: &vectors,
            columns: &columns,
            rows: rows.count,
            ..Scope::numbered(&coordinates, &parameters)
        };
        let likelihood = Likelihood::new(&Formula::parse(text).unwrap(), scope).unwrap();
        let mut gradient = point;
        let value = likelihood.summed(&rows).tapes[1].run(&point, &mut gradient, &mut Vec::new());
        [value, gradient[0], gradient[1], gradient[2]].map(|pack| pack.0[5])
    };
    for count in 200..204 {
        for (entry, whole) in summed(0..count).into_iter().enumerate() {
            let parts: f64 = (0..count).map(|row| summed(row..row + 1)[entry]).sum();
            assert!((whole - parts).abs() < 1e-10, "{count} rows: {whole} against {parts}");
        }
    }
}
