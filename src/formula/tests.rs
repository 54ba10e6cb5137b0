use std::collections::BTreeMap;

use rand::RngExt;

use super::*;
use crate::math::lanes::Pack;
use crate::math::random::Stream;

fn compile(text: &str, dim: usize) -> Result<[Tape; 2], Fault> {
    let coordinates: Vec<String> = (0..dim).map(|index| format!("c{index}")).collect();
    let parameters = BTreeMap::from([("beta".to_owned(), 2.5)]);
    Formula::parse(text)?
        .compile(Scope::numbered(&coordinates, &parameters), false)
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
    ];
    let mut rng = Stream::new(0).scalar();
    let mut accepted = 0;
    for _ in 0..60_000 {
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
