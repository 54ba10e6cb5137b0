//! Clean tables, with what people add to them.

use rand::RngExt;

use super::*;
use crate::ground::math::random::Stream;

const CLEAN: &str = "name,y\na,10\nb,12\nc,9\nd,11\ne,8\nf,10\ng,13\nh,7\n";
const VALUES: [f64; 8] = [10.0, 12.0, 9.0, 11.0, 8.0, 10.0, 13.0, 7.0];

/// The column `y`, under these settings.
fn column(text: &str, settings: &str) -> Result<Vec<f64>, String> {
    let reading = format!("#![enable(implicit_some)] ({settings})");
    let read = || {
        let reading = ron::from_str(&reading).unwrap();
        let table = Table::read("t.csv", text.as_bytes(), &reading, &Interrupt::default())?;
        let y = table.require("y")?;
        (0..table.lines.len()).map(|row| table.number(row, y)).collect::<Outcome<Vec<f64>>>()
    };
    read().map_err(|halt| halt.to_string())
}

fn on_top(row: &str) -> String {
    CLEAN.replacen('\n', &format!("\n{row}\n"), 1)
}

#[test]
fn a_summary_is_left_out_by_its_numbers_and_its_label_or_its_place() {
    let ends = [
        "All,80",
        "Total (n=8),80",
        "Yhteensä,80",
        "Σ,80",
        "N,8\nMean,10",
        ",80",
        "Mean,10\nStd Dev,2",
        "Grand total,80\naverage,10.0\nSE,0.71",
        "count,8\nmean,10\nstd,2\nmin,7\n25%,8.75\n50%,10\n75%,11.25\nmax,13",
    ];
    let middle = CLEAN.replace("e,8", "Sum,80\ne,8");
    for text in ends.iter().flat_map(|rows| [CLEAN.to_owned() + rows, on_top(rows)]).chain([middle])
    {
        assert_eq!(column(&text, ""), Ok(VALUES.to_vec()), "{text}");
    }
}

#[test]
fn a_row_that_only_looks_like_one_is_data() {
    for (label, value) in
        [("Max", 11), ("Max", 15), ("i", 10), ("SD", 11), ("Total", 12), ("i", 300)]
    {
        let expected = [&VALUES[..], &[value.into()]].concat();
        assert_eq!(
            column(&format!("{CLEAN}{label},{value}\n"), ""),
            Ok(expected.clone()),
            "{label}"
        );
        let with_total = format!("{CLEAN}{label},{value}\nSum,{}\n", 80 + value);
        assert_eq!(column(&with_total, ""), Ok(expected), "{label}");
    }
    assert_eq!(column(&CLEAN.replace("d,11", "Max,13"), "").unwrap().len(), 8);
    let remarked = "who,y,note\na,1,\nb,5,\nc,3,mean of two\n";
    assert_eq!(column(remarked, ""), Ok(vec![1.0, 5.0, 3.0]));
    assert_eq!(column("state,y\nNY,1\nSD,7\nTX,9\nCA,2\nWA,14\n", "").unwrap().len(), 5);
    assert_eq!(column("x,y\n0,0\n1,0\n0,1\n0,0\n1,1\n", "").unwrap().len(), 5);
}

#[test]
fn an_unclear_line_is_refused_with_the_settings_that_decide_it() {
    let cases = [
        ("Total,83", 83.0),
        ("Yhteensä,80.5", 80.5),
        ("Max,13", 13.0),
        ("Spread,80", 80.0),
        (",10", 10.0),
        ("#1 pump,30", 30.0),
    ];
    for (row, value) in cases {
        let text = format!("{CLEAN}{row}\n");
        let message = column(&text, "").unwrap_err();
        assert!(
            message.contains("t.csv, line 10") && message.contains("`table.keep` to [10]"),
            "{message}"
        );
        for (settings, more) in
            [("skip: [10]", 0), ("unclear: Skip", 0), ("keep: [10]", 1), ("unclear: Keep", 1)]
        {
            assert_eq!(
                column(&text, settings),
                Ok([&VALUES[..], &[value][..more]].concat()),
                "{row}, {settings}"
            );
        }
    }
    let subtotals = "name,y\na,10\nb,12\nSubtotal,22\nc,9\nd,11\nSubtotal,20\n";
    assert!(column(subtotals, "").unwrap_err().contains("lines 4, 7"));
    assert!(
        column(&(CLEAN.to_owned() + "Keskiarvo,10\nHajonta,2"), "")
            .unwrap_err()
            .contains("lines 10, 11")
    );
    assert_eq!(column(&on_top("#1 pump,30"), "unclear: Keep").unwrap()[..2], [30.0, 10.0]);
    assert_eq!(column(&(CLEAN.to_owned() + "All,80"), "keep: [10]").unwrap().len(), 9);
}

#[test]
fn a_first_row_with_a_bad_cell_is_no_title() {
    for row in ["z,<2", "z,12 kg", "z,1,5", "z,?!", "7 up,n.d.", "A,NA", "z,n.d."] {
        assert!(column(&on_top(row), "").unwrap_err().contains("line 2"), "{row}");
        assert_eq!(column(&on_top(row), "skip: [2]"), Ok(VALUES.to_vec()));
    }
}

#[test]
fn a_point_among_semicolons_is_ambiguous_unless_other_cells_settle_it() {
    let text = "name;y\na;1.200\nb;950\n";
    let message = column(text, "").unwrap_err();
    assert!(message.contains("line 2") && message.contains("`table.decimal`"), "{message}");
    let far = "c;7\n".repeat(2 * SURVEYED_LINES);
    for (more, settings, first) in [
        ("", "decimal: Comma", 1200.0),
        ("", "decimal: Point", 1.2),
        ("c;0.125\n", "", 1.2),
        ("c;3,5\n", "", 1200.0),
        (&(far + "c;1.000.000\nc;2\n"), "", 1200.0),
    ] {
        assert_eq!(column(&format!("{text}{more}"), settings).map(|own| own[0]), Ok(first));
    }
}

#[test]
fn units_types_and_rules_under_the_names_are_skipped() {
    for head in [
        "t,y,err\nd,m/s,m/s",
        "t,y,err\n-,km s^-1,1",
        "t,y,err\n10N,N,N\n---,---,---",
        "t,y,err\nfloat64,float64,int32",
        "# t y err\n# [d] [m/s] [m/s]",
        "# t y err\n# ------------",
        "# t,y,err\nd,°C,%",
        "My survey, 2024, May\nt,y,err",
    ] {
        assert_eq!(
            column(&format!("{head}\n1.5,3,0.1\n2.5,4,0.2\n"), ""),
            Ok(vec![3.0, 4.0]),
            "{head}"
        );
    }
    assert_eq!(column("| t | y |\n|---|---|\n| 1.5 | 3 |\n| 2.5 | 4 |\n", ""), Ok(vec![3.0, 4.0]));
    assert_eq!(column(&on_top("A,1"), "").unwrap()[0], 1.0);
    for row in [",kg", ",-", "str,float", "<chr>,<dbl>"] {
        assert_eq!(column(&on_top(row), ""), Ok(VALUES.to_vec()), "{row}");
    }
}

#[test]
fn an_inch_mark_joins_no_rows_and_a_quoted_line_break_does() {
    let text = "name,y\n12 \" pipe,1\n6\" pipe,2\n\"a \"\"long\"\"\nname\",4\nc,9\nd,3\n";
    assert_eq!(column(text, ""), Ok(vec![1.0, 2.0, 4.0, 9.0, 3.0]));
}

#[test]
fn the_first_rules_read_as_release_0_1_0_did() {
    for (text, then) in [
        (CLEAN.to_owned() + "All,80", [&VALUES[..], &[80.0]].concat()),
        (CLEAN.to_owned() + "Max,11", VALUES.to_vec()),
        (on_top("#1 pump,30"), VALUES.to_vec()),
        (on_top("z,<2"), VALUES.to_vec()),
        ("name;y\na;1.200\nb;950\n".to_owned(), vec![1.2, 950.0]),
    ] {
        assert_eq!(column(&text, "first_rules: true"), Ok(then), "{text}");
    }
}

#[test]
fn any_decorations_give_the_clean_numbers_or_a_refusal() {
    let mut rng = Stream::new(0).scalar();
    let (mut read, mut refused_plain) = (0, 0);
    for _ in 0..4000 {
        let (count, centre) =
            (rng.random_range(5..40), [0.0, 10.0, 3000.0][rng.random_range(0..3)]);
        let (decimals, is_german) = (rng.random_range(0..3), rng.random_bool(0.3));
        let separator = if is_german { ";" } else { [",", ";", "\t"][rng.random_range(0..3)] };
        let round =
            |value: f64, decimals: usize| format!("{value:.decimals$}").parse::<f64>().unwrap();
        let spell = |value: f64| match is_german {
            true if (1000.0..1e6).contains(&value) && value.fract() == 0.0 => {
                format!("{:.3}", value / 1000.0)
            }
            true => value.to_string().replace('.', ","),
            false => value.to_string(),
        };
        let spread = 5.0 + 0.3 * centre;
        let values: Vec<f64> = (0..count)
            .map(|_| round(centre + spread * rng.random_range(-1.0..1.0), decimals))
            .collect();
        let row = |label: &str, value: f64| format!("{label}{separator}{}", spell(value));
        let mut label = |index: usize| match rng.random_range(0..60) {
            0 => format!("{index}\" pipe"),
            1 => format!("#{index} pump"),
            2 => ["Max", "Min"][index % 2].to_owned(),
            _ => format!("site {index}"),
        };
        let mut rows: Vec<String> =
            values.iter().enumerate().map(|(at, &own)| row(&label(at), own)).collect();
        let (sum, is_plain) =
            (values.iter().sum::<f64>(), rows.iter().all(|own| own.starts_with("site")));
        let mean = sum / count as f64;
        let sd = (values.iter().map(|own| (own - mean).powi(2)).sum::<f64>() / (count - 1) as f64)
            .sqrt();
        let summaries =
            [("Total", round(sum, decimals)), ("Mean", round(mean, 4)), ("Std dev", round(sd, 4))];
        let at = if rng.random_bool(0.7) { rows.len() } else { 0 };
        for (label, value) in summaries.into_iter().filter(|_| rng.random_bool(0.3)) {
            rows.insert(at, row(label, value));
        }
        let heads = ["My survey", "name|y", "|kg", "# --------"].into_iter().enumerate();
        let heads = heads
            .filter(|&(at, _)| at == 1 || rng.random_bool(0.3))
            .map(|own| own.1.replace('|', separator));
        let text = heads.chain(rows).collect::<Vec<String>>().join("\n");
        match column(&text, "") {
            Ok(found) => (read += 1, assert_eq!(found, values, "{text}")).0,
            Err(_) => refused_plain += usize::from(is_plain && !is_german),
        }
    }
    // Refusing everything would pass, so most must read.
    assert!(read > 2400 && refused_plain < 40, "{read} read, {refused_plain} plain ones refused");
}
