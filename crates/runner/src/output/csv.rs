//! Rows as CSV.

use csv::{ByteRecord, QuoteStyle, Writer, WriterBuilder};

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

/// Searching all digits for commas would cost as much as making them. So rows are first written with no
/// quotes, and again only if some text turns out to need them.
fn encode(bytes: usize, write: impl Fn(&mut Encoder)) -> String {
    let attempt = |quotes: QuoteStyle| {
        // Some spreadsheets split at semicolons. As the comment mark, one makes its cell quoted too.
        let writer =
            WriterBuilder::new().quote_style(quotes).comment(Some(b';')).from_writer(Vec::with_capacity(2 * bytes));
        let mut encoder = Encoder { writer, record: ByteRecord::new(), needs_quotes: false };
        write(&mut encoder);
        encoder
    };
    let plain = Some(attempt(QuoteStyle::Never)).filter(|encoder| !encoder.needs_quotes);
    let bytes =
        plain.unwrap_or_else(|| attempt(QuoteStyle::Necessary)).writer.into_inner().expect("memory takes any bytes");
    String::from_utf8(bytes).expect("all cells are text")
}

struct Encoder {
    writer: Writer<Vec<u8>>,
    record: ByteRecord,
    needs_quotes: bool,
}

impl CellWriter for Encoder {
    #[inline]
    fn integer(&mut self, value: u64) {
        self.record.push_field(itoa::Buffer::new().format(value).as_bytes());
    }

    /// The shortest digits that read back exactly. NaN stands for "not applicable", and is left empty.
    #[inline]
    fn number(&mut self, value: f64) {
        let mut buffer = ryu::Buffer::new();
        let digits = if value.is_nan() { "" } else { buffer.format(value + 0.0) };
        self.record.push_field(digits.strip_suffix(".0").unwrap_or(digits).as_bytes());
    }

    /// Text that a spreadsheet would take for a formula gets an apostrophe first. So does text that
    /// has one already, which keeps different names different. A row is always one line.
    #[inline]
    fn text(&mut self, text: &str) {
        let formula = text.starts_with(['=', '+', '-', '@', '\'']);
        if formula || text.bytes().any(|byte| matches!(byte, ..b' ' | b',' | b';' | b'"')) {
            self.needs_quotes = true;
            let text = format!("{}{}", if formula { "'" } else { "" }, printable(text).replace('\n', "\\n"));
            return self.record.push_field(text.as_bytes());
        }
        self.record.push_field(text.as_bytes());
    }

    #[inline]
    fn end_row(&mut self) {
        self.writer.write_byte_record(&self.record).expect("all rows of a sheet are as wide");
        self.record.clear();
    }
}
