//! The C gateway's key file: a `subscribers:` list of `{imsi, ki, opc}`.
//!
//! It is read as events, so a value keeps the digits as written even without quotes, and an alias
//! cannot multiply the input.

use std::collections::HashMap;
use std::str::Chars;

use yaml_rust2::parser::{Event, Parser};

use super::rows::{Fault, Row, Rows};
use super::{Kind, cell};
use crate::store::Record;

const MAX_DEPTH: usize = 32;
const MAX_ANCHORED: usize = 256;

struct Reader<'a> {
    parser: Parser<Chars<'a>>,
    anchors: HashMap<usize, String>,
    line: usize,
    offset: usize,
}

pub(super) fn rows(text: &str) -> Result<Rows<'_>, Fault> {
    // Text that was copied from a web page has no-break spaces, which YAML does not take for spaces.
    let text = text.replace('\u{a0}', " ");
    let mut reader =
        Reader { parser: Parser::new_from_str(&text), anchors: HashMap::new(), line: 1, offset: 0 };
    let mut rows = Vec::new();
    let mut listed = false;
    loop {
        match reader.next()? {
            Event::StreamEnd if listed => return Ok(Box::new(rows.into_iter().map(Ok))),
            Event::StreamEnd => return Err(Fault::new(1, "there is no subscribers: list at the top level")),
            Event::MappingStart(..) => {
                while let Some(key) = reader.key()? {
                    match (key == "subscribers", reader.next()?) {
                        (true, Event::SequenceStart(..)) => reader.list(&mut rows)?,
                        (true, Event::Scalar(value, ..)) if is_null(&value) => {}
                        (true, _) => return Err(reader.fault("subscribers: must be a list")),
                        (false, value) => reader.skip(value)?,
                    }
                    listed |= key == "subscribers";
                }
            }
            other => reader.skip(other)?,
        }
    }
}

impl Reader<'_> {
    fn fault(&self, cause: &str) -> Fault {
        Fault::new(self.line, cause)
    }

    /// An alias of a short scalar comes as that scalar.
    fn next(&mut self) -> Result<Event, Fault> {
        let token = self.parser.next_token();
        let (event, mark) = token
            .map_err(|error| Fault::new(error.marker().line(), format!("bad YAML: {}", error.info())))?;
        (self.line, self.offset) = (mark.line(), mark.index());
        match &event {
            Event::Scalar(value, _, anchor @ 1.., _) if value.len() <= MAX_ANCHORED => {
                self.anchors.insert(*anchor, value.clone());
            }
            Event::Alias(anchor) => {
                if let Some(value) = self.anchors.get(anchor) {
                    return Ok(Event::Scalar(
                        value.clone(),
                        yaml_rust2::scanner::TScalarStyle::Plain,
                        0,
                        None,
                    ));
                }
            }
            _ => {}
        }
        Ok(event)
    }

    /// The next key of a mapping, or nothing at its end.
    fn key(&mut self) -> Result<Option<String>, Fault> {
        match self.next()? {
            Event::MappingEnd => Ok(None),
            Event::Scalar(key, ..) => Ok(Some(key)),
            _ => Err(self.fault("a key must be plain text")),
        }
    }

    fn skip(&mut self, mut event: Event) -> Result<(), Fault> {
        let mut depth = 0_usize;
        loop {
            match event {
                Event::MappingStart(..) | Event::SequenceStart(..) => depth += 1,
                Event::MappingEnd | Event::SequenceEnd | Event::StreamEnd => depth = depth.saturating_sub(1),
                _ => {}
            }
            match depth {
                0 => return Ok(()),
                1..=MAX_DEPTH => event = self.next()?,
                _ => return Err(self.fault("it is nested more than 32 deep")),
            }
        }
    }

    fn list(&mut self, rows: &mut Vec<Row>) -> Result<(), Fault> {
        loop {
            match self.next()? {
                Event::SequenceEnd => return Ok(()),
                Event::MappingStart(..) => rows.push(self.subscriber()?),
                _ => return Err(self.fault("each subscriber is a table of imsi, ki and opc")),
            }
        }
    }

    fn subscriber(&mut self) -> Result<Row, Fault> {
        let mut row = Row { line: self.line, offset: self.offset, cells: Record::default() };
        while let Some(key) = self.key()? {
            match (Kind::Subscriber.column(&key), self.next()?) {
                (Some(column), _) if row.cells.get(column).is_some() => {
                    return Err(
                        self.fault(&format!("{column} comes twice; is the - before a subscriber missing?"))
                    );
                }
                (Some(_), Event::Scalar(value, ..)) if is_null(&value) => {}
                (Some(column), Event::Scalar(value, ..)) => row.cells.set(column, cell::clean(&value)),
                (Some(column), _) => return Err(self.fault(&format!("{column} must be one value"))),
                (None, value) => self.skip(value)?,
            }
        }
        Ok(row)
    }
}

fn is_null(value: &str) -> bool {
    matches!(value, "" | "~" | "null")
}
