//! Rows as CSV.

use csv::{QuoteStyle, WriterBuilder};

use crate::records::rows::{CellWriter, Extras};
use crate::records::{Rows, Sheet};
use crate::text::printable;

pub(crate) fn header(sheet: Sheet, swept_paths: &[String], extras: Extras) -> String {
    encode(0, |out| sheet.write_header(out, swept_paths, extras))
}

/// With the columns that only a `network` has, or without.
pub(crate) fn lines(rows: &Rows, extras: Extras) -> String {
    encode(rows.measure().2, |out| rows.write(out, extras))
}

fn encode(bytes: usize, write: impl Fn(&mut Encoder)) -> String {
    let mut encoder = Encoder {
        lines: String::with_capacity(2 * bytes),
    };
    write(&mut encoder);
    encoder.lines
}

/// Each cell is followed by a comma, which the end of the row takes back. Only text goes through
/// the csv crate, since searching all digits for commas would cost as much as making them.
struct Encoder {
    lines: String,
}

impl Encoder {
    #[inline(always)]
    fn cell(&mut self, cell: &str) {
        self.lines.push_str(cell);
        self.lines.push(',');
    }
}

impl CellWriter for Encoder {
    #[inline]
    fn integer(&mut self, value: u64) {
        match char::from_digit(value.min(10) as u32, 10) {
            Some(digit) => self.lines.extend([digit, ',']),
            None => self.cell(itoa::Buffer::new().format(value)),
        }
    }

    /// The shortest digits that read back exactly. NaN stands for "not applicable", and is left
    /// empty.
    #[inline]
    fn number(&mut self, value: f64) {
        // Most cells of runs.csv are one of these two.
        if value == 0.0 {
            return self.cell("0");
        } else if value.is_nan() {
            return self.cell("");
        }
        if value.abs() < 1e15 && value as i64 as f64 == value {
            return self.cell(itoa::Buffer::new().format(value as i64));
        }
        let mut buffer = zmij::Buffer::new();
        let digits = buffer.format(value);
        if value.abs() < 1e15 {
            self.cell(digits)
        } else {
            self.cell(&digits.trim_end_matches(".0").replace('+', ""))
        }
    }

    /// Text that a spreadsheet would take for a formula gets an apostrophe first. So does text that
    /// has one already, which keeps different names different. A row is always one line.
    #[inline]
    fn text(&mut self, text: &str) {
        let formula = text.starts_with(['=', '+', '-', '@', '\'']);
        if formula
            || text
                .bytes()
                .any(|byte| matches!(byte, ..b' ' | b',' | b';' | b'"'))
        {
            let text = format!(
                "{}{}",
                if formula { "'" } else { "" },
                printable(text).replace('\n', "\\n")
            );
            return self.cell(&quoted(&text));
        }
        self.cell(text);
    }

    #[inline]
    fn end_row(&mut self) {
        self.lines.pop();
        self.lines.push('\n');
    }
}

/// A cell of text, in quotes if it needs them.
#[cold]
fn quoted(text: &str) -> String {
    // Some spreadsheets split at semicolons. As the comment mark, one makes its cell quoted too.
    let mut builder = WriterBuilder::new();
    let builder = builder
        .quote_style(QuoteStyle::Necessary)
        .comment(Some(b';'))
        .buffer_capacity(2 * text.len() + 8);
    let mut writer = builder.from_writer(Vec::new());
    writer.write_record([text]).expect("memory takes any bytes");
    let mut line = writer.into_inner().expect("memory takes any bytes");
    line.pop();
    String::from_utf8(line).expect("the cell is text")
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{RngExt, SeedableRng};

    fn cell(value: f64) -> String {
        encode(0, |out| out.number(value)).replace(',', "")
    }

    #[test]
    fn numbers_have_the_shortest_digits_and_no_plus() {
        let values = [
            -0.0,
            3.0,
            -0.25,
            1e-5,
            1.5e-7,
            1e15,
            1e16,
            1.25e300,
            f64::INFINITY,
            f64::NAN,
        ];
        let cells = [
            "0",
            "3",
            "-0.25",
            "0.00001",
            "1.5e-7",
            "1000000000000000",
            "1e16",
            "1.25e300",
            "inf",
            "",
        ];
        assert_eq!(values.map(cell), cells);
    }

    #[test]
    fn numbers_are_written_as_the_csv_crate_writes_them() {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        for _ in 0..20_000 {
            let value = rng.random::<f64>() * 10_f64.powi(rng.random_range(-25..25));
            let mut writer = csv::Writer::from_writer(Vec::new());
            writer.serialize([value]).unwrap();
            let line = String::from_utf8(writer.into_inner().unwrap()).unwrap();
            assert_eq!(cell(value), line.trim_end().trim_end_matches(".0"));
        }
    }
}
