use super::*;

#[test]
fn a_vector_is_found_under_every_tools_spelling() {
    let headers = [
        "lp__,s,mu.2,mu.1",
        "lp__,s,mu[2],mu[1]",
        "draw,s,mu[1],mu[0]",
        "draw,s,mu__1,mu__0",
        r#"draw,s,"('mu[1]', 'b')","('mu[0]', 'a')""#,
        r#"draw,s,"('mu', np.int64(1))","('mu', np.int64(0))""#,
        r#""('prior', 's')","('posterior', 's')","('posterior', 'mu[1]', 1)","('posterior', 'mu', 0)""#,
    ];
    for header in headers {
        let file = format!("chain,walker,{header}\n1,1,9.5,3.5,2.5,1.5\n");
        let draws = read_as(file, "", &["mu[0]", "mu[1]", "s"]).unwrap();
        assert_eq!(rows(&draws), [[1.5, 2.5, 3.5]], "{header}");
    }
    let labelled = "s,\"('mu', 'Choate')\",\"('mu', 'Deerfield')\"\n3.5,1.5,2.5\n";
    assert_eq!(rows(&read_as(labelled, "", &["mu[0]", "mu[1]"]).unwrap()), [[1.5, 2.5]]);
    let stan = "lp__,z,theta.2,theta.1,weight\n-1,9.5,2.5,1.5,-3\n";
    let draws = read_as(stan, "columns: [\"theta\"]", &["a", "b"]).unwrap();
    assert_eq!(rows(&draws), [[1.5, 2.5]]);
    assert_notes(&draws, "left out: `lp__`, `z`, `weight`.");
    assert_refused(read_as(stan, "columns: [\"theta\"]", &["a"]), "names 2 (`theta.1`, `theta.2`)");
    assert_refused(
        read_as(stan, "columns: [\"theta\", \"theta[1]\"]", &["a", "b", "c"]),
        "two coordinates",
    );
}

#[test]
fn only_arvizs_posterior_is_read() {
    let file = ",chain,draw,\"('posterior', 'a')\",\"('prior', 'a')\"\n0,0,0,1.5,7.5\n1,0,1,,8.5\n2,1,0,2.5,\n";
    let draws = read_as(file, "", &[""]).unwrap();
    assert_eq!(
        (rows(&draws).concat(), &draws.names[0][..], &draws.chains[..]),
        (vec![1.5, 2.5], "a", &[0, 1][..])
    );
    assert_refused(
        read_as("chain,draw,a_dim_0,a\n0,0,0,1.5\n0,0,1,2.5\n", "", &["", ""]),
        "a row for each element",
    );
}

#[test]
fn stans_warm_up_is_never_taken_for_draws() {
    let read = |settings: &str, end: &str| {
        read_as(format!("{settings}lp__,a\n-1,1.5\n-1,2.5\n-1,3.5\n{end}"), "", &["a"])
    };
    let count = |settings: &str, end: &str| read(settings, end).unwrap().points.len();
    assert_refused(read("#  save_warmup = true\n", ""), "no draws");
    assert_refused(read("# num_warmup = 1000 (Default)\n# save_warmup = 1\n", "-1"), "no draws");
    assert_refused(read("", "# Adaptation terminated\n"), "no draws");
    assert_eq!(count("# save_warmup = false (Default)\n", "-1"), 3);
    assert_eq!(count("# save_warmup = 1\n# algorithm = fixed_param\n", ""), 3);
    assert_eq!(count("# warmup=3\n# save_warmup=1\n# thin=2\n", ""), 1);
}

#[test]
fn getdists_chains_are_named_by_the_file_beside_them_and_repeated_by_weight() {
    let store = [
        ("run_1.txt", "2 0.5 1.5 2.5 9.5\n1 0.7 3.5 4.5 9.5\n"),
        ("run.2.txt", "3 0.5 5.5 6.5 9.5\n"),
        ("run.paramnames", "\u{feff}tau\t\\tau\r\n\r\nmu  \\mu_{\\rm a b}\r\nsum*\r\n"),
        ("run_3.txt", "3 0.5 5.5 6.5 7.5 8.5\n"),
    ]
    .map(|(path, text)| (path.to_owned(), text.as_bytes().to_vec()));
    let read = |fields: &str, names: &[&str]| read_from(&store, &files(fields), &space(names));
    let draws = read(r#"paths: ["run_1.txt", "run.2.txt"]"#, &["mu", "tau"]).unwrap();
    assert_eq!(
        rows(&draws),
        [[2.5, 1.5], [2.5, 1.5], [4.5, 3.5], [6.5, 5.5], [6.5, 5.5], [6.5, 5.5]]
    );
    assert_eq!(draws.chains, [0, 0, 0, 1, 1, 1]);
    let draws =
        read(r#"paths: ["run.paramnames", "run_1.txt"], weights: "none""#, &["", ""]).unwrap();
    assert_eq!((draws.points.len(), draws.names.join(" ")), (2, "tau mu".to_owned()));
    assert_refused(read(r#"paths: ["run_3.txt"]"#, &["", ""]), "run.paramnames names 3 parameters");
    assert_refused(read(r#"paths: ["run.paramnames"]"#, &["", ""]), "only names parameters");
}

#[test]
fn a_table_without_a_header_is_read_by_its_layout_or_by_number() {
    let read = |file: &str, fields: &str| {
        read_as(file, fields, &["a", "b"]).map(|own| rows(&own).concat())
    };
    let multinest = "  0.150E+01  0.250E+01  0.494-323\n -0.100-100  0.450E+01 -0.100E+01\n";
    assert_eq!(read(multinest, ""), Ok(vec![1.5, 2.5, -1e-101, 4.5]));
    assert_eq!(
        read("3 0.5 1.5 2.5\n0.0 0.7 3.5 4.5\n", "columns: [4, 3], weights: 1"),
        Ok([2.5, 1.5].repeat(3))
    );
    assert_eq!(read("3 0.5 1.5 2.5\n2 0.7 1.5 2.5\n2 0.7 1.5 2.5\n", ""), Ok([1.5, 2.5].repeat(7)));
    assert_eq!(read("1.5 2.5 3.5\n", "columns: [3, 1]"), Ok(vec![3.5, 1.5]));
    for unknown in ["1.5 2.5 3.5\n", "1 0.5 1.5 2.5\n1 0.5 1.5 2.5\n2 0.5 1.5 2.5\n"] {
        assert_refused(read_as(unknown, "", &["a", "b"]), "by number from 1");
    }
}

#[test]
fn weights_turn_a_grid_into_the_density_that_they_describe() {
    // N(1, 1), with the grid in order of likelihood.
    let mut grid: Vec<f64> = (0..2000).map(|index| -5.0 + 0.006 * f64::from(index)).collect();
    let log_density = |x: f64| -0.5 * (x - 1.0).powi(2);
    grid.sort_by(|&a, &b| log_density(a).total_cmp(&log_density(b)));
    let check = |name: &str, fields: &str, weight: fn(f64) -> f64| {
        let lines =
            grid.iter().map(|&x| format!("{:e},{},{x}\n", weight(log_density(x)), log_density(x)));
        let draws = read_as(format!("{name},logl,a\n{}", lines.collect::<String>()), fields, &[""])
            .unwrap();
        let (mean, variance) = draws.points.moments();
        assert!(
            (mean[0] - 1.0).abs() < 0.1 && (variance[0] - 1.0).abs() < 0.02,
            "{mean:?} {variance:?}"
        );
        // Kish's effective size is 2√π over the grid's step.
        assert_eq!(draws.points.len(), 591);
        let first_half = draws.points.select(0..295).moments().1[0];
        assert!((first_half - 1.0).abs() < 0.3, "{first_half}");
    };
    check("weight", "", |log| 1e-200 * log.exp());
    check("log_weight", "", |log| log - 5000.0);
    check("q", "log_weights: \"q\"", |log| log);
}

#[test]
fn wrong_weights_are_refused_and_a_coordinate_may_be_called_weight() {
    let read = |file: &str| read_as(file, "", &["a"]);
    assert_refused(
        read("a,weight\n1.5,2\n2.5,-1\n"),
        "line 3, column `weight`: a weight cannot be negative",
    );
    assert_refused(read("a,logwt\n1.5,-inf\n2.5,-inf\n"), "all 0");
    assert_refused(
        read(&format!("a,weight\n1.5,1\n{}", "2.5,1e-9\n".repeat(20))),
        "21 draws are worth 1",
    );
    let draws = read_as("weight,height\n70,1.5\n80,2.5\n", "", &["", ""]).unwrap();
    assert_eq!(rows(&draws), [[70.0, 1.5], [80.0, 2.5]]);
}

#[test]
fn only_draws_that_were_rounded_onto_a_bound_are_moved_inside() {
    let max = 2.0 / 3.0;
    let bounded = |max| Coordinate { min: Some(0.0), max: Some(max), ..Coordinate::default() };
    let space = Space::new(2, &[bounded(1.0), bounded(max)]);
    let file = "a,b\n1,0.5\n0,0.666667\n0.002,0.5\n1.001,0.5\n-0.0001,0.5\n";
    let draws =
        read_from(&[("f".to_owned(), file.into())], &files("paths: [\"f\"]"), &space).unwrap();
    assert_notes(&draws, "2 of the draws on a bound");
    let inner = rows(&draws);
    let is_inside = |point: &Vec<f64>| point.iter().all(|value| value.is_finite());
    assert_eq!(
        inner.iter().map(is_inside).collect::<Vec<bool>>(),
        [true, true, true, false, false]
    );
    let [first, second] = [0, 1].map(|row| space.point_to_user(&inner[row]));
    assert!(1.0 - first[0] < 5e-7 && second[0] < 0.002 && max - second[1] < 5e-6);
}
