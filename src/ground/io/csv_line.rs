//! One line of a CSV file that a spreadsheet reads as data.

/// Fields are quoted where they need it. Text that a spreadsheet would run as a formula gets a
/// leading apostrophe.
pub fn csv_line(fields: impl IntoIterator<Item = String>) -> String {
    let guard = |field: String| {
        let is_formula =
            field.trim_start().starts_with(['=', '+', '-', '@']) && field.parse::<f64>().is_err();
        if is_formula { format!("'{field}") } else { field }
    };
    let mut writer = csv::Writer::from_writer(Vec::new());
    // Writing one record to memory cannot fail.
    writer.write_record(fields.into_iter().map(guard)).unwrap_or_default();
    String::from_utf8_lossy(&writer.into_inner().unwrap_or_default()).into_owned()
}

#[cfg(test)]
mod tests {
    #[test]
    fn text_stays_text_and_numbers_stay_numbers() {
        let line = super::csv_line(["=1+1", "-0.5", "a, \"b\"", "-x"].map(String::from));
        assert_eq!(line, "'=1+1,-0.5,\"a, \"\"b\"\"\",'-x\n");
    }
}
