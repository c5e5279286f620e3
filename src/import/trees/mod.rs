//! Fault trees. Each reader fills a `Listing` with declarations that use `std.faulttree`.

pub mod galileo;
pub mod openpsa;

use super::names::Names;
use super::write::Page;
use super::{Read, malformed};
use crate::compile::Source;
use crate::diagnostic::{Code, Diagnostic, join_names};
use crate::source::Span;

/// The deepest that gates may nest. Each takes a few of the levels that an expression may have.
const MAX_DEPTH: usize = 300;
/// More inputs than this are listed in a call, since the operators in a declaration are limited.
const LONGEST_CHAIN: usize = 500;
/// Sampling picks among events of one `order` anew for each, so only this many are left without one.
const FEW_TOSSES: usize = 30;
/// The formatter breaks no line as short as this.
const SHORT_LINE: usize = 110;
/// What the model itself uses, and so no element may be called.
const TAKEN: &str = "unreliability unavailability mttf steady_unavailability never how_many at_least chance_within Event \
    Chance Dormant Wearing Tested SlowlyTested Spare Standby SpareGate PriorityAnd PriorityOr Dependency ChanceDependency \
    Barrier Sequence Exclusion Inspection RepairUnit";

#[derive(Clone, Copy)]
enum Section {
    Parameters,
    Gates,
    Events,
}

struct Declaration {
    doc: Vec<String>,
    text: String,
    span: Span,
}

struct Listing {
    names: Names,
    sections: [Vec<Declaration>; 3],
    warnings: Vec<Diagnostic>,
    has_repairs: bool,
    /// Whether a failure can end the failure of some gate.
    has_negations: bool,
    /// How many events can have failed from the start, in any order.
    tosses: usize,
}

/// What the measures are taken of.
struct Top {
    condition: String,
    span: Span,
    unit: Option<&'static str>,
    horizon: f64,
}

impl Listing {
    fn new<S: Into<String>>(originals: impl IntoIterator<Item = S>) -> Self {
        let mut names = Names::new(originals);
        for word in TAKEN.split_whitespace() {
            names.keep(word);
        }
        Self {
            names,
            sections: Default::default(),
            warnings: Vec::new(),
            has_repairs: false,
            has_negations: false,
            tosses: 0,
        }
    }

    fn declare(&mut self, section: Section, doc: Vec<String>, text: String, span: Span) {
        self.sections[section as usize].push(Declaration { doc, text, span });
    }

    fn instance(&mut self, section: Section, doc: Vec<String>, name: &str, call: &Call, span: Span) {
        self.declare(section, doc, format!("instance {name} = {}({})", call.module, call.arguments.join(", ")), span);
    }

    /// The `order` of one more event that can have failed from the start, where that changes no result.
    fn any_order(&mut self) -> Option<usize> {
        self.tosses += 1;
        self.tosses.checked_sub(FEW_TOSSES).filter(|&order| order > 0)
    }

    /// Each message is given once, at the first place that it applies to.
    fn warn(&mut self, span: Span, message: &str, hint: &str) {
        if self.warnings.iter().all(|earlier| earlier.message != message) {
            self.warnings.push(Diagnostic::new(Code::Interpreted, message, span, "first here").hint(hint));
        }
    }

    fn finish(self, origin: &str, top: &Top) -> Read<(String, Vec<Diagnostic>)> {
        let mut page = Page::formatted();
        page.declare(&[], "use std.faulttree;\n\n", top.span);
        top.unit.iter().for_each(|unit| page.declare(&[], &format!("unit {unit};\n\n"), top.span));
        for section in self.sections.iter().filter(|section| !section.is_empty()) {
            section.iter().for_each(|own| page.declare(&own.doc, &formatted(format!("{};\n", own.text)), own.span));
            page.declare(&[], "\n", top.span);
        }
        let Top { condition, horizon, .. } = top;
        let steady = format!("measure steady_unavailability = steady(probability({condition}));\n");
        let unavailability = match self.has_repairs || self.has_negations {
            true => format!("probability({condition});"),
            false => "unreliability; // a failure is never undone".into(),
        };
        let measures = format!(
            "measure unreliability = reached({condition});\nmeasure unavailability = {unavailability}\n\
            measure mttf = time_to({condition});\n{}\nhorizon {horizon};\n",
            if self.has_repairs { &steady } else { "" }
        );
        page.declare(&[], &formatted(measures), top.span);
        page.finish(origin, &[], self.warnings)
    }
}

/// Nearly every declaration is written in the standard layout. Those that are long, or quote a formula, may not be.
fn formatted(text: String) -> String {
    let is_run_together =
        |word: &str| word.len() > 1 && word.contains(['+', '-', '*', '/', '^']) && word.parse::<f64>().is_err();
    let is_plain = text.len() <= SHORT_LINE
        && !["( ", " )", "  ", "- "].iter().any(|gap| text.contains(gap))
        && !text.split([' ', '(', ')', ',', ';']).any(is_run_together);
    if is_plain { text } else { Source::new("imported.spn", &text).formatted().unwrap_or(text) }
}

/// An instance of a module of the library.
#[derive(Clone)]
struct Call {
    module: &'static str,
    arguments: Vec<String>,
}

impl Call {
    fn new(module: &'static str, first: impl Into<String>) -> Self {
        Self { module, arguments: vec![first.into()] }
    }

    /// An argument that is `None` is left to its default.
    fn with(mut self, name: &str, value: Option<impl ToString>) -> Self {
        self.arguments.extend(value.map(|value| format!("{name}: {}", value.to_string())));
        self
    }
}

fn list(items: impl IntoIterator<Item = String>) -> String {
    format!("[{}]", items.into_iter().collect::<Vec<_>>().join(", "))
}

/// The condition that `k` or more of some others hold. Each of those must bind tighter than `and`.
fn vote(k: usize, inputs: Vec<String>) -> String {
    let joined = |word: &str, function: &str| match inputs.len() {
        ..=LONGEST_CHAIN => inputs.join(word),
        _ => format!("{function}({})", inputs.join(", ")),
    };
    match k {
        0 => "true".into(),
        _ if k > inputs.len() => "false".into(),
        1 => joined(" or ", "any"),
        _ if k == inputs.len() => joined(" and ", "all"),
        _ => format!("at_least({k}, {})", list(inputs)),
    }
}

/// The condition in brackets, unless it is one name or one call.
fn enclosed(condition: String) -> String {
    let mut depth = 0;
    let has_operator = condition.chars().any(|letter| {
        depth += i32::from(letter == '(') - i32::from(letter == ')');
        depth == 0 && letter == ' '
    });
    if has_operator { format!("({condition})") } else { condition }
}

/// What the `starts` lead to, each after its `inputs`. `describe` gives an element's name and place.
fn inputs_first<'a>(
    inputs: &[Vec<usize>],
    starts: impl IntoIterator<Item = usize>,
    describe: impl Fn(usize) -> (&'a str, Span),
) -> Read<Vec<usize>> {
    let mut heights: Vec<Option<usize>> = vec![None; inputs.len()];
    let mut is_open = vec![false; inputs.len()];
    let mut sorted = Vec::new();
    for start in starts {
        let mut path = Vec::from_iter(heights[start].is_none().then(|| (start, inputs[start].iter())));
        while let Some((node, rest)) = path.last_mut() {
            let node = *node;
            is_open[node] = true;
            match rest.find(|&&input| heights[input].is_none()) {
                Some(&input) if is_open[input] => {
                    let between = path.iter().map(|step| step.0).skip_while(|&own| own != input).skip(1);
                    let through = join_names(between.take(8).map(|own| describe(own).0), "and");
                    let through = if through.is_empty() { through } else { format!(", through {through}") };
                    let (name, span) = describe(input);
                    return Err(malformed(span, format!("`{name}` is its own input{through}")));
                }
                Some(&input) => path.push((input, inputs[input].iter())),
                None => {
                    let height = inputs[node].iter().filter_map(|&input| heights[input]).max().map_or(0, |own| own + 1);
                    if height > MAX_DEPTH {
                        let (name, span) = describe(node);
                        let message = format!("the gates under `{name}` nest more than {MAX_DEPTH} deep");
                        let fault = Diagnostic::new(Code::Limit, message, span, "the limit is passed here");
                        return Err(Box::new(
                            fault.hint("join each chain of like gates into one gate with many inputs"),
                        ));
                    }
                    heights[node] = Some(height);
                    sorted.push(node);
                    path.pop();
                }
            }
        }
    }
    Ok(sorted)
}
