use rand::RngExt;

use super::*;
use crate::ground::math::random::Stream;

fn read(text: &str) -> Result<(Vec<String>, Vec<Vec<f64>>), String> {
    let table = Table::read("t.csv", text.as_bytes(), &Reading::default(), &Interrupt::default())
        .map_err(|halt| halt.to_string())?;
    let row = |row| (0..table.columns.len()).map(|column| table.number(row, column)).collect();
    let rows =
        (0..table.lines.len()).map(row).collect::<Outcome<_>>().map_err(|halt| halt.to_string())?;
    Ok((table.columns.iter().map(|column| column.name.clone()).collect(), rows))
}

#[test]
fn every_spelling_reads_as_the_clean_table() {
    let expected =
        (vec!["a".to_owned(), "b".to_owned()], vec![vec![1.5, -2.0], vec![1234.25, 0.003]]);
    let files = [
        "a,b\n1.5,-2\n1234.25,3e-3\n",
        "\u{feff}a;b\r\n1,5;-2\r\n1234,25;0,003",
        "sep=;\na;b;\n1,5;−2;\n1.234,25;3,0E-3;\n",
        "a\tb\r1,5\t-2\r1 234,25\t0,003\r",
        "My draws, as of May\n\n a , b \n\n1.5, -2\n,\n\"1,234.25\", 0.003\n\n\n",
        "Results 2024;;\n;;\na;b;\n1.5;-2;\n1234.25;0.003;\n",
        ",a,b\n0,1.5,-2\n7,1234.25,0.003\n",
        "\"\",\"a\",\"b\"\n\"1\",1.5,-2\n\"2\",1234.25,0.003\n",
        "\"a\" \"b\"\n\"1\" 1.5 -2\n\"2\" 1234.25 0.003\n",
        "# a b\n  1.5   -2\n1234.25  3.0D-3\n",
        "# made by a program\na|b\n# adapted\n1.5|-2\na|b\n1234.25|0.003\n# done",
        "a,b\n(m),(kg)\n\"1,5\",-2\n\"1234,25\",\"0,003\"\n",
    ];
    for text in files {
        assert_eq!(read(text), Ok(expected.clone()), "{text:?}");
    }
    assert_eq!(
        read(",0,1\n0,1.5,-2\n1,1234.25,0.003").unwrap(),
        (vec!["x0".to_owned(), "x1".to_owned()], expected.1)
    );
    assert_eq!(read("0.250E+01 -0.125-102 0.500+101\n").unwrap().1, [[2.5, -0.125e-102, 0.5e101]]);
    assert_eq!(read("x\n1,5\n-2,25\n").unwrap().1, [[1.5], [-2.25]]);
    assert_eq!(read("1,5\n-2,25\n").unwrap().1, [[1.0, 5.0], [-2.0, 25.0]]);
}

#[test]
fn rows_of_totals_and_columns_of_labels_are_left_out_and_nothing_else_is() {
    let shape = |text: &str| {
        let table =
            Table::read("t.csv", text.as_bytes(), &Reading::default(), &Interrupt::default())
                .unwrap();
        (
            table.lines.len(),
            table.columns.len(),
            table.notes.len() + table.index_note().iter().len(),
        )
    };
    for (text, expected) in [
        ("who,a\nAl,1\nBo,2\nTotal:,3\nMEAN,1.5\n", (2, 2, 1)),
        ("who,a\nAl,1\nBo,2\n,3\n", (2, 2, 1)),
        ("kind,a\ntotal,1\npart,2\ntotal,3\n", (3, 2, 0)),
        ("a,b\n1,1\n2,2\n3,3\n", (3, 2, 0)),
        ("index,a\n0,5\n3,6\n40,7\n", (3, 1, 1)),
        ("index,a\n2,5\n0,6\n1,7\n", (3, 1, 1)),
        ("index,a\n-1.5,5\n0.7,6\n2.2,7\n", (3, 2, 0)),
        ("Index,a\n12,5\n7,6\n30,7\n", (3, 2, 0)),
        ("id,a\n7,5\n7,6\n9,7\n", (3, 1, 1)),
        ("My survey\nsmoker;y\nyes;yes\nno;no\n", (2, 2, 1)),
        ("yes,no\nno,no\nyes,yes\n", (3, 2, 0)),
    ] {
        assert_eq!(shape(text), expected, "{text:?}");
    }
}

#[test]
fn a_fault_is_named_with_its_place() {
    let cases = [
        ("a,b\n1,2\n\n3,\n4,5", "t.csv, line 4, column `b`: a value is missing"),
        ("a,b\nNA,NA\n3,4\n", "line 2, column `a`: a value is missing"),
        ("1.0,oops\n3.0,4.0\n", "line 1, column 2: `oops` is not a number"),
        ("a,b,c\n1,2\n3,4,5\n6,7,8", "line 2: it has 2 columns, and the table has 3"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "If commas mark the decimals"),
        ("a\tb\n1,234\t5\n2,345\t6\n", "may have decimals or thousands"),
        ("a,b\n1,1.5-100\n", "`1.5-100` is not a number"),
        ("a,b\n1,inf\n", "inf is not finite"),
        ("a,b\n", "no rows of numbers"),
        ("", "no rows of numbers"),
        ("PK\x03\x04", "workbook"),
    ];
    for (text, words) in cases {
        assert!(
            read(text).is_err_and(|message| message.contains(words)),
            "{text:?}: {:?}",
            read(text)
        );
    }
}

#[test]
fn no_jumble_panics_or_gives_ragged_columns() {
    let pieces = [
        "1", "0", "2.5", ",", ",", ";", "\t", " ", "\n", "\n", "\"", "a", "NA", "#", "é", "-", ".",
        "Total", "index",
    ];
    let mut rng = Stream::new(0).scalar();
    for _ in 0..30_000 {
        let text: String = (0..rng.random_range(0..16))
            .map(|_| pieces[rng.random_range(0..pieces.len())])
            .collect();
        if let Ok(table) =
            Table::read("t", text.as_bytes(), &Reading::default(), &Interrupt::default())
        {
            assert!(
                !table.columns.is_empty()
                    && table.columns.iter().all(|column| column.cells.len() == table.lines.len()),
                "{text:?}"
            );
        }
    }
}

#[test]
fn a_first_row_of_words_with_a_spoilt_number_is_still_a_row() {
    for cell in ["", "#DIV/0!", "about 31"] {
        let text = format!("Survey\nsmoker,age,y\nyes,{cell},yes\nno,44.5,no\nyes,52.5,no\n");
        let table =
            Table::read("t.csv", text.as_bytes(), &Reading::default(), &Interrupt::default())
                .unwrap();
        assert_eq!((table.find("age"), &table.lines[..]), (Some(1), &[3, 4, 5][..]), "{cell}");
        assert!(table.number(0, 1).is_err());
    }
}
