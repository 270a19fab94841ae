//! Keeps a peer's text from acting on a terminal or forging a line.

use std::borrow::Cow;

/// `text` with its control characters, line separators and direction overrides written as escapes.
pub fn printable(text: &str) -> Cow<'_, str> {
    let acts = |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(acts) {
        return text.into();
    }
    let mut escaped = String::with_capacity(text.len() + 16);
    for c in text.chars() {
        if acts(c) { escaped.extend(c.escape_default()) } else { escaped.push(c) }
    }
    escaped.into()
}

#[cfg(test)]
mod tests {
    #[test]
    fn escapes_only_what_acts() {
        assert_eq!(super::printable("基地局 \"1\"\n\x1b[2J\u{202e}"), "基地局 \"1\"\\n\\u{1b}[2J\\u{202e}");
    }
}
