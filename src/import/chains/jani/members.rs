//! Members that JANI does not have. Most of its own may be left out, so a misspelt `guard` would pass for none.

use std::collections::BTreeMap;

use hashbrown::HashSet;

use crate::diagnostic::{Diagnostic, nearest};
use crate::import::chains::json::{Json, Value};
use crate::import::interpreted;

const KNOWN: &str = "accumulate action actions args assignments automata automaton base body comment constant constants \
    destinations distribution edges elements else exp expression features fun function functions guard if index \
    initial-locations initial-value input-enable jani-version kind left length location locations lower lower-bound \
    lower-exclusive name op parameters probability properties rate reach ref restrict-initial result right states \
    synchronise syncs system then time-bounds time-instant time-progress transient transient-values type upper \
    upper-bound upper-exclusive value values var variables";
/// What is within these is not read.
const CLOSED: [&str; 5] = ["metadata", "step-bounds", "reward-bounds", "step-instant", "reward-instants"];

/// A warning for the first use of each. Names that start with `x-` are left to extensions.
pub fn unknown(model: &Json) -> Vec<Diagnostic> {
    let known: HashSet<&str> = KNOWN.split(' ').collect();
    let (mut found, mut pending) = (BTreeMap::new(), vec![model]);
    while let Some(json) = pending.pop() {
        match &json.value {
            Value::List(elements) => pending.extend(elements),
            Value::Object(members) => {
                for (key, value) in members {
                    if known.contains(key.as_str()) {
                        pending.push(value);
                    } else if !key.starts_with("x-") && !CLOSED.contains(&key.as_str()) {
                        let first = found.entry(key).or_insert(value.span);
                        *first = value.span.min(*first);
                    }
                }
            }
            _ => {}
        }
    }
    let warning = |(key, span): (&String, _)| {
        let hint = nearest(key, KNOWN.split(' '))
            .map_or("check that the model does not need it".into(), |near| format!("did you mean `{near}`?"));
        interpreted(span, format!("the member `{key}` is not known, and is ignored"), &hint)
    };
    found.into_iter().map(warning).collect()
}
