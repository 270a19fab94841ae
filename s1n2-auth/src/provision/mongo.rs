//! The subscribers of Open5GS, as `mongoexport` writes them: a document a line, pretty, or an array.

use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use super::kind::DECIMAL_SQN;
use super::rows::{Fault, Lines, Row, Rows};
use crate::store::Record;

#[derive(Deserialize)]
struct Document {
    #[serde(default)]
    imsi: Value,
    #[serde(default)]
    security: Value,
}

pub(super) fn rows(text: &str) -> Result<Rows<'_>, Fault> {
    // Read as raw values, the only errors are of syntax, and those quote nothing of the file.
    let bad_json = |error: serde_json::Error| Fault::new(error.line(), format!("bad JSON: {error}"));
    let documents: Box<dyn Iterator<Item = _>> = if text.trim_start().starts_with('[') {
        Box::new(serde_json::from_str::<Vec<&RawValue>>(text).map_err(bad_json)?.into_iter().map(Ok))
    } else {
        Box::new(serde_json::Deserializer::from_str(text).into_iter::<&RawValue>())
    };
    let mut lines = Lines::new(text);
    Ok(Box::new(documents.map(move |document| {
        let document = document.map_err(bad_json)?.get();
        let offset = document.as_ptr().addr() - text.as_ptr().addr();
        let line = lines.at(offset);
        match serde_json::from_str(document) {
            Ok(Document { imsi, security }) if security.is_object() => {
                let mut cells = Record::default().with("imsi", text_of(&imsi));
                for (column, member) in
                    [("ki", "k"), ("opc", "opc"), ("op", "op"), ("amf", "amf"), (DECIMAL_SQN, "sqn")]
                {
                    cells.set(column, text_of(&security[member]));
                }
                Ok(Row { line, offset, cells })
            }
            _ => Err(Fault::new(line, "this is not an Open5GS subscriber, which has imsi and security")),
        }
    })))
}

/// Also unwraps the `{"$numberLong": "64"}` of extended JSON.
fn text_of(value: &Value) -> String {
    let wrapped = ["$numberLong", "$numberInt", "$numberDouble"].iter().find_map(|kind| value.get(kind));
    match wrapped.unwrap_or(value) {
        Value::Null => String::new(),
        Value::String(text) if wrapped.is_none() => text.trim().into(),
        Value::String(number) => number.trim_end_matches(".0").into(),
        other => other.to_string().trim_end_matches(".0").into(),
    }
}
