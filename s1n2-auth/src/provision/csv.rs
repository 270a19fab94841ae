//! Rows of a CSV file, whatever its separator and whatever stands above its header.

use csv::{ReaderBuilder, StringRecord};

use super::rows::{Fault, Lines, Row, Rows};
use super::{Kind, cell};
use crate::store::Record;

const SEPARATORS: [u8; 4] = *b",;\t|";
/// How far down the header may be.
const TITLE_LINES: usize = 50;

struct Header {
    separator: u8,
    columns: Vec<Option<&'static str>>,
}

pub(super) fn rows(kind: Kind, text: &str) -> Result<Rows<'_>, Fault> {
    let (header, start) = find_header(kind, text)?;
    let body = &text[start..];
    let mut reader = reader(header.separator, body);
    let mut lines = Lines::new(text);
    let mut fields = StringRecord::new();
    Ok(Box::new(std::iter::from_fn(move || {
        // The text is valid UTF-8 and rows may differ in length, so reading cannot fail.
        while reader.read_record(&mut fields).unwrap_or(false) {
            let at = fields.position().map_or(0, |position| position.byte() as usize);
            let offset = text.len() - body.get(at..).unwrap_or_default().trim_start_matches('\n').len();
            let line = lines.at(offset);
            let mut cells = Record::default();
            for (column, field) in header.columns.iter().zip(&fields) {
                column.inspect(|column| cells.set(column, cell::clean(field)));
            }
            // A header comes again where files were joined.
            let first = kind.columns()[0];
            if cells.is_blank()
                || text[offset..].starts_with('#')
                || cells.text(first).eq_ignore_ascii_case(first)
            {
                continue;
            }
            let raw = text.get(offset..start + reader.position().byte() as usize).unwrap_or_default();
            if raw.trim_end().contains('\n') && raw.matches('"').count() % 2 == 1 {
                return Some(Err(Fault::new(line, "a quotation mark is never closed")));
            }
            return Some(Ok(Row { line, offset, cells }));
        }
        None
    })))
}

fn reader(separator: u8, text: &str) -> csv::Reader<&[u8]> {
    ReaderBuilder::new().delimiter(separator).has_headers(false).flexible(true).from_reader(text.as_bytes())
}

/// The header, and where the rows after it start.
fn find_header(kind: Kind, text: &str) -> Result<(Header, usize), Fault> {
    let expected = kind.columns().join(",");
    let mut fault = Fault::new(1, format!("there is no header line; it should be {expected}"));
    let mut end = 0;
    for (line, number) in text.split_inclusive('\n').take(TITLE_LINES).zip(1..) {
        end += line.len();
        for separator in SEPARATORS {
            let headings = reader(separator, line.trim_start_matches('#')).into_records().next();
            let headings = headings.and_then(Result::ok).unwrap_or_default();
            let columns: Vec<_> =
                headings.iter().map(|heading| kind.column(cell::clean(heading).trim_matches('"'))).collect();
            let count = |column: &str| columns.iter().filter(|found| **found == Some(column)).count();
            match kind.missing(|column| count(column) > 0) {
                None => {
                    return match columns.iter().flatten().find(|column| count(column) > 1) {
                        Some(column) => Err(Fault::new(number, format!("two columns both mean {column}"))),
                        None => Ok((Header { separator, columns }, end)),
                    };
                }
                Some(column) if columns.iter().flatten().count() > 1 => {
                    fault = Fault::new(
                        number,
                        format!("the header has no column {column}; it should be {expected}"),
                    );
                }
                Some(_) => {}
            }
        }
    }
    Err(fault)
}
