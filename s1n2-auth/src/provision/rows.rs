//! The rows of a file in any of the formats, each with its line.

use std::collections::HashMap;
use std::fmt::Write;
use std::path::Path;

use super::Kind;
use super::kind::Name;
use crate::store::Record;

/// More faults than anybody reads.
const MAX_FAULTS: usize = 1000;

pub(super) struct Row {
    pub(super) line: usize,
    /// How far into the text it is, for showing progress.
    pub(super) offset: usize,
    /// By column.
    pub(super) cells: Record,
}

#[derive(Debug)]
pub(super) struct Fault {
    line: usize,
    cause: String,
}

impl Fault {
    pub(super) fn new(line: usize, cause: impl Into<String>) -> Self {
        Self { line, cause: cause.into() }
    }
}

pub(super) type Rows<'a> = Box<dyn Iterator<Item = Result<Row, Fault>> + 'a>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Format {
    Csv,
    Yaml,
    Mongo,
}

impl Format {
    /// By content, since a pipe has no name.
    pub(super) fn of(kind: Kind, text: &str) -> Self {
        let is_yaml = |line: &str| {
            let rest = line.trim_start().trim_start_matches(['"', '\'']).strip_prefix("subscribers");
            rest.is_some_and(|rest| rest.trim_start_matches(['"', '\'', ' ']).starts_with(':'))
        };
        let is_json = |line: &str| line.trim_start_matches(['[', ' ', '\t']).starts_with(['{', ']']);
        match kind {
            Kind::Subscriber if text.lines().take(1000).any(is_yaml) => Self::Yaml,
            Kind::Subscriber if text.lines().take(50).any(is_json) => Self::Mongo,
            _ => Self::Csv,
        }
    }

    pub(super) fn rows(self, kind: Kind, text: &str) -> Rows<'_> {
        let rows = match self {
            _ if text.trim().is_empty() => Err(Fault::new(1, "the file is empty")),
            Self::Csv => super::csv::rows(kind, text),
            Self::Yaml => super::yaml::rows(text),
            Self::Mongo => super::mongo::rows(text),
        };
        rows.unwrap_or_else(|fault| Box::new(std::iter::once(Err(fault))))
    }
}

/// Checks every row, and shows the good ones to `visit`. The error names each bad line.
pub(super) fn check(
    kind: Kind,
    path: &Path,
    rows: Rows,
    mut visit: impl FnMut(&Row, Name, Record),
) -> anyhow::Result<()> {
    let mut first_lines = HashMap::new();
    let (mut report, mut faults) = (String::new(), 0);
    for row in rows {
        let checked = row.and_then(|row| {
            let (name, record) = kind.record(&row.cells).map_err(|cause| Fault::new(row.line, cause))?;
            if let Some(first) = first_lines.insert(name, row.line) {
                return Err(Fault::new(row.line, format!("{name} is already on line {first}")));
            }
            visit(&row, name, record);
            Ok(())
        });
        if let Err(Fault { line, cause }) = checked {
            faults += 1;
            if faults <= MAX_FAULTS {
                let cause = cause.replace(char::is_control, " ");
                write!(report, "\n{}: line {line}: {cause}", path.display())?;
            }
        }
    }
    match faults {
        0 => Ok(()),
        1 => anyhow::bail!("{}", report.trim_start()),
        2..=MAX_FAULTS => anyhow::bail!("{faults} lines are wrong:{report}"),
        _ => anyhow::bail!("{faults} lines are wrong, of which the first {MAX_FAULTS} are:{report}"),
    }
}

/// Turns offsets that only grow into line numbers, reading the text once.
pub(super) struct Lines<'a> {
    text: &'a [u8],
    offset: usize,
    line: usize,
}

impl<'a> Lines<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self { text: text.as_bytes(), offset: 0, line: 1 }
    }

    pub(super) fn at(&mut self, offset: usize) -> usize {
        let passed = self.text.get(self.offset..offset).unwrap_or_default();
        self.line += passed.iter().filter(|octet| **octet == b'\n').count();
        self.offset += passed.len();
        self.line
    }
}
