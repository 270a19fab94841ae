//! A broken rule, on its way to becoming a [`Violation`](super::Violation).

use super::Rule;

/// What a handler gives up with.
pub(super) struct Breach {
    pub(super) rule: Rule,
    pub(super) text: String,
}

/// The result of a handler.
pub(super) type Checked<T = ()> = Result<T, Breach>;

impl Rule {
    pub(super) fn broken(self, text: impl Into<String>) -> Breach {
        Breach { rule: self, text: text.into() }
    }
}

impl From<oxirush_s1ap::Error> for Breach {
    fn from(error: oxirush_s1ap::Error) -> Self {
        Rule::Syntax.broken(format!("S1AP: {error}"))
    }
}

impl From<oxirush_nas::nas_eps::NasError> for Breach {
    fn from(error: oxirush_nas::nas_eps::NasError) -> Self {
        Rule::Syntax.broken(format!("NAS: {error}"))
    }
}

/// Gives up with a breach of a rule unless the condition holds.
macro_rules! require {
    ($condition:expr, $rule:ident, $($text:tt)+) => {
        if !$condition {
            return Err($crate::ran::Rule::$rule.broken(format!($($text)+)));
        }
    };
}
pub(super) use require;
