//! Each language's operators, against its own table of precedence.

use super::*;
use crate::ground::math::lanes::Pack;

/// At x = −2. A number is folded as it is lowered, and x is not, so each text is tried both ways.
fn value(text: &str) -> Result<f64, String> {
    let (names, parameters) = (["x".to_owned()], Default::default());
    let run = |text: &str| {
        let tape = Formula::parse(text)?.tape(Scope::numbered(&names, &parameters))?;
        Ok::<f64, Fault>(tape.run(&[Pack::splat(-2.0)], &mut [], &mut Vec::new()).0[0])
    };
    let found = run(text).map_err(|fault| fault.message)?;
    if !text.contains("x <-") {
        assert!((run(&format!("x = -2; {text}")).unwrap() - found).abs() < 1e-9, "{text}");
    }
    Ok((found * 1e6).round() / 1e6)
}

fn assert_values(cases: &[(&str, f64)]) {
    for &(text, expected) in cases {
        assert_eq!(value(text), Ok(expected), "{text}");
    }
}

/// From the tightest: `**`, signs, `* / %`, `+ -`, comparisons, `not`, `and`, `or`.
#[test]
fn python() {
    assert_values(&[
        ("2 ** 3 ** 2", 512.0),
        ("-x ** 2", -4.0),
        ("2 ** -x ** 2", 0.0625),
        ("x % 3", 1.0),
        ("2 * 5 % 3", 1.0),
        ("7 % x", -1.0),
        ("8 / x / 2 - 1 - 1", -4.0),
        ("1 + x < 0 < 1", 1.0),
        ("not x + 2", 1.0),
        ("not x == 1", 1.0),
        ("not x", 0.0),
        ("not 0 and x", -2.0),
        ("x or 3 and 0", -2.0),
        ("0 or x and 3", 3.0),
        ("np.where(x, 1, 2) + np.where(x + 2, 10, 20)", 21.0),
        ("(x < 0) & (x > -3)", 1.0),
        ("a = (x\n - 1)\nreturn a\n - 1", -4.0),
    ]);
}

/// `^`, signs, `%%`, `* /`, `+ -`, comparisons, `!`, `& &&`, `||`.
#[test]
fn r() {
    assert_values(&[
        ("2 ^ 3 ^ 2", 512.0),
        ("-x ^ 2 %% 3", 2.0),
        ("2 * 5 %% 3", 4.0),
        ("12 / x %% 5", 4.0),
        ("7 %% 4 %% 2 * x", -2.0),
        ("!x", 0.0),
        ("!(x + 2) && x", 1.0),
        ("x < 0 & x > -1", 0.0),
        ("x || 0 && 0", 1.0),
        ("ifelse(x, 1, 2)", 1.0),
        ("a <- x -\n 1\nreturn(a)", -3.0),
    ]);
}

/// Powers from the left, signs, products, sums, comparisons, `&`, `&&`, `||`.
#[test]
fn matlab() {
    assert_values(&[
        ("2.^3.^2", 64.0),
        ("2^3.^2", 64.0),
        ("x.^2^3", 64.0),
        ("-x.^2", -4.0),
        ("x.^2.^-1", 0.25),
        ("2.^-x .* 3", 12.0),
        ("8 ./ x .* 2 + 1", -7.0),
        ("x .* 2 < 0 & x", 1.0),
    ]);
}

/// `^` from the right, `!` and signs, products, sums, `<`, `==`, `&&`, `||`.
#[test]
fn stan() {
    assert_values(&[
        ("target += 2 ^ 3 ^ 2;", 512.0),
        ("target += -x ^ 2 / 2 + 4 / 2 + 1.0 / 2;", 0.5),
        ("target += !x ^ 2;", 0.0),
        ("target += x || 0 && 0;", 1.0),
        ("real a = x\n - 1;\ntarget += a\n - 1;", -4.0),
    ]);
}

/// `^` from the right, signs, products, sums, comparisons, `!`, `&&`, `||`.
#[test]
fn mathematica() {
    assert_values(&[("-Abs[x]^3^2", -512.0), ("8/x/2 + 1", -1.0), ("-3 < x < 0 && !(x > 0)", 1.0)]);
}

#[test]
fn a_new_line_with_a_sign_goes_on_wherever_no_assignment_can_have_ended() {
    assert_values(&[("x\n - 1\n + 5", 2.0), ("a = x\n - 1;\na", -3.0), ("a = x;\n-a\n-1", 1.0)]);
}

/// Each with the value that release 0.1.0 gave it.
const TWO_READINGS: [(&str, &str, f64); 12] = [
    ("a = x\n - 1\na^2", "start anew", 9.0),
    ("a <- x # note\n + 1\nreturn(a)", "start anew", -1.0),
    ("x <- x - 1\n-x^2", "start anew", 0.0),
    ("!x + 3", "only its first value", 0.0),
    ("!x == 0", "only its first value", 1.0),
    ("x < 0 == 1", "in a row must all hold", 0.0),
    ("target += 3 > 2 > (x < 0 != 0) + 1;", "in a row must all hold", 1.0),
    ("target += -1/2 * x;", "Stan rounds", 1.0),
    ("x.^2 % 3", "comment in MATLAB", 1.0),
    ("x .* 2^3^2", "from the left in MATLAB", -1024.0),
    ("2.^-1.^2", "from the left in MATLAB", 0.5),
    ("target += 2 .^ 3 .^ 2;", "from the left in MATLAB", 512.0),
];

#[test]
fn a_spelling_with_two_readings_is_refused_with_both() {
    for (text, words, _) in TWO_READINGS {
        assert!(value(text).is_err_and(|message| message.contains(words)), "{text}");
    }
    assert!(value("r = x - 1\n-r^2").unwrap_err().contains("start anew"));
}

#[test]
fn a_formula_of_the_first_release_keeps_its_value() {
    let changed = [
        ("2 * 5 %% 3", 1.0),
        ("2.^3.^2", 512.0),
        ("np.where(x, 1, 2)", 2.0),
        ("if if(x, 1, -1) then 1 else 2", 2.0),
        ("(not x) + (x or 3) + (2 and 3) + (x && 1)", 3.0),
    ];
    for (text, then) in TWO_READINGS.map(|own| (own.0, own.2)).into_iter().chain(changed) {
        assert_eq!(value(&as_first_read(text)), Ok(then), "{text}: {}", as_first_read(text));
    }
    let plain = "a = x^2\n - 1; # a note\nif(0 < a < 9 and not x > 0, a % 2, -inf)";
    assert_eq!(as_first_read(plain), plain);
}
