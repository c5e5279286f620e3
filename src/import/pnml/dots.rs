//! Plain nets in the dress of coloured ones: their only sort is `dot`. TAPAAL saves every uncoloured net this way.

use super::{label, name};
use crate::import::xml::{Element, Field};
use crate::import::{Read, inexpressible};

/// The labels of a coloured net that say nothing more than a number of tokens when every token is a dot.
pub const LABELS: [&str; 4] = ["declaration", "type", "hlinitialMarking", "hlinscription"];

fn gather_sorts<'a>(element: Element<'a>, sorts: &mut Vec<Element<'a>>) {
    match element.tag() {
        "namedsort" => sorts.extend(element.children()),
        "type" => sorts.extend(element.all("structure").flat_map(Element::children)),
        _ => element.children().for_each(|child| gather_sorts(child, sorts)),
    }
}

/// Whether the file has sorts, and each is `dot` or a name for it.
pub fn only_dots(root: Element) -> bool {
    let mut sorts = Vec::new();
    gather_sorts(root, &mut sorts);
    sorts.iter().any(|sort| sort.tag() == "dot") && sorts.iter().all(|sort| matches!(sort.tag(), "dot" | "usersort"))
}

/// A number of tokens from TAPAAL's `attribute`, or else from a label such as `3'dot`.
pub fn count(node: Element, attribute: &str, tag: &str) -> Read<Option<Field>> {
    let (None, Some(term)) = (node.attribute(attribute), node.child(tag)) else { return Ok(node.attribute(attribute)) };
    let number = label(node, tag).and_then(|field| {
        let (number, _) = field.text.split_once('\'').filter(|(_, sort)| sort.trim() == "dot")?;
        Some(field.with(number))
    });
    let message = format!("the `{tag}` of `{}` is not a plain number of dots", name(node));
    number.map(Some).ok_or_else(|| inexpressible(term.span(), message, "write its text like `3'dot`"))
}

/// Refuses a limit on the age of tokens: an invariant other than `< inf`, or an interval other than `[0,inf)`.
pub fn check_ageless(node: Element) -> Read<()> {
    let limits = |field: &Field| {
        let text = field.text.replace(' ', "");
        text.starts_with(['<', '[', '(']) && !["<inf", "[0,inf)"].contains(&text.as_str())
    };
    match ["invariant", "inscription"].into_iter().filter_map(|key| node.attribute(key)).find(limits) {
        Some(limit) => Err(inexpressible(
            limit.span,
            format!("`{}` limits the age of tokens, as in a timed-arc net", limit.text),
            "tokens here have no ages; delays belong to transitions",
        )),
        None => Ok(()),
    }
}
