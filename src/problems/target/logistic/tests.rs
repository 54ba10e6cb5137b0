use super::*;
use crate::ground::math::lanes::splat;
use crate::problems::target::tests::{Case, try_target};

fn regression(text: &str, rest: &str) -> Result<Case, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("data.csv");
    std::fs::write(&path, text).unwrap();
    try_target(&format!("Logistic(data: {path:?}, {rest})")).map_err(|halt| halt.to_string())
}

fn log_sigmoid(margin: f64) -> f64 {
    -(-margin).exp().ln_1p()
}

#[test]
fn the_density_is_the_textbook_one_however_the_labels_are_spelt() {
    let prior = |value: f64, mean: f64, std: f64| {
        -0.5 * ((value - mean) / std).powi(2) - (std * std::f64::consts::TAU.sqrt()).ln()
    };
    let expected = log_sigmoid(0.5 * 1.5 - 0.2)
        + log_sigmoid(0.5 * 2.0 + 0.2)
        + log_sigmoid(-0.5 * 0.25 + 0.2)
        + prior(0.5, 0.0, 3.0)
        + prior(-0.2, 1.0, 2.0);
    let files = [
        ("a,y\n1.5,1\n-2,0\n0.25,0\n", ""),
        ("y;a\nYes;1,5\nno;-2\nNO;0,25\n", ""),
        (",a,kind\n0,1.5,+1\n1,-2,-1\n2,0.25,-1.0\n", ""),
        ("1.5,True\n-2,False\n0.25,False\n", ""),
        (
            "who,pet,a\nAl,cat,1.5\nBo,dog,-2\nCy,dog,0.25\n",
            "label: \"Pet\", positive: \"cat\", ignore: [\"who\"]",
        ),
        ("a,y,split\n1.5,1,train\n9,1,test\n-2,0,train\n0.25,0,train\n", ""),
    ];
    for (text, rest) in files {
        let target =
            regression(text, &format!("weight_std: 3, intercept_mean: 1, {rest}")).unwrap();
        let value =
            target.density.log_density(&splat(&[0.5, -0.2]), None, &mut Vec::new()).unwrap().0[0];
        assert!(
            (value - expected).abs() < 1e-12 && target.space.names()[1] == "intercept",
            "{text}"
        );
    }
}

#[test]
fn predictions_average_the_chances_over_the_samples() {
    let target = regression("a,y,part\n1,1,train\n2,1,test\n1,0,test\n", "").unwrap();
    let found = target
        .held_out
        .unwrap()
        .predict(&Points::from_rows(2, [[1.0, 0.0], [-1.0, 0.5]]), &[0.75, 0.25]);
    let logs = [[log_sigmoid(2.0), log_sigmoid(-1.5)], [log_sigmoid(-1.0), log_sigmoid(0.5)]];
    let expected: f64 = logs.iter().map(|[a, b]| (0.75 * a.exp() + 0.25 * b.exp()).ln()).sum();
    assert!(
        (found.log_likelihood - expected).abs() < 1e-12 && (found.rows, found.accuracy) == (2, 0.5)
    );
    assert!(
        (found.mean_log_likelihood - logs.iter().map(|[a, b]| 0.75 * a + 0.25 * b).sum::<f64>())
            .abs()
            < 1e-12
    );
}

#[test]
fn bad_data_is_named() {
    let cases = [
        ("a,y\n1,0\n2,1\n3,2\n", "", "line 4, column `y`: `2` is a third label"),
        ("a,y\n1,cat\n2,dog\n", "", "`cat` and `dog`: set `target.positive`"),
        ("a,y\n1,0\n2,\n", "", "line 3, column `y`: a label is missing"),
        ("a,b,y\n1,red,0\n2,blue,1\n3,pink,1\n", "", "column `b`: it holds text"),
        ("a,y\n1,0\n2,1\n", "label: \"z\"", "no column `z`. It has: `a`, `y`"),
    ];
    for (text, rest, words) in cases {
        let message = regression(text, rest).map(drop).unwrap_err();
        assert!(message.contains(words) && message.contains("data.csv"), "{message}");
    }
}
