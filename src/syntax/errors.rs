//! Turns pest's "expected one of these rules" into a message in the modeller's words.

use pest::Parser as _;
use pest::error::{Error, ErrorVariant, InputLocation};

use super::tree::{Item, ItemKind, Name};
use super::{Builder, CLAUSES, DECLARATIONS, Grammar, RESERVED, Rule, numerals};
use crate::diagnostic::{Code, Diagnostic, join, join_names, nearest};
use crate::source::Span;

/// Characters that come with text pasted from a paper: the character, its name, and what to write.
const PASTED: [(&str, &str, &str); 15] = [
    ("−", "a Unicode minus", "-"),
    ("–—‐‑‒", "a dash", "-"),
    ("“”„«»", "a curly quote", "\""),
    ("‘’‚'", "a single quote", "\""),
    ("×·⋅∗", "a multiplication sign", "*"),
    ("÷∕⁄", "a division sign", "/"),
    ("≤⩽", "a less-or-equal sign", "<="),
    ("≥⩾", "a greater-or-equal sign", ">="),
    ("≠", "a not-equal sign", "!="),
    ("→⟶⇒", "an arrow", "->"),
    ("∧", "a logical and", "and"),
    ("∨", "a logical or", "or"),
    ("¬", "a logical not", "not "),
    ("…", "an ellipsis", ".."),
    ("\u{37e}", "a Greek question mark", ";"),
];

/// The shape of each declaration, shown when no closer advice applies.
const SHAPES: [(&str, &str); 16] = [
    ("assert", "assert Conserved: #Up + #Down == 3;"),
    ("level", "level Tank = 50 in 0..=100 rate #Pump - 0.5;"),
    ("token", "token Call { vip: bool = false, work: real }"),
    ("tally", "tally wait { on Answer: call.waited; }"),
    ("place", "place Up = 1, Down;"),
    ("transition", "transition Fail: Up -> Down after exponential(rate: 0.1);"),
    ("param", "param capacity = 5;"),
    ("let", "let low = #Stock <= 2;"),
    ("measure", "measure up = probability(#Up == 1);"),
    ("reward", "reward Costs { rate 10 * #Stock; on Miss: 100; }"),
    ("horizon", "horizon 50;"),
    ("expect", "expect up at 10 == 0.9 within 1%;"),
    ("module", "module Machine(life: dist) { ... }"),
    ("instance", "instance pump = Machine(life: exponential(rate: 0.1));"),
    ("use", "use std.reliability;"),
    ("unit", "unit h;"),
];

/// More syntax errors than this say only that the file is no model.
const MAX_ERRORS: usize = 200;

impl Builder<'_> {
    /// Reports why the text at `span` is no declaration.
    pub(super) fn broken(&mut self, span: Span, previous: Option<&Item>) -> ItemKind {
        let text = &self.text[span.range()];
        let first = word_at(text);
        // What follows a broken declaration and does not look like a new one is most likely its rest.
        let follows = previous.is_some_and(|item| {
            let before = &self.text[item.span.range()];
            matches!(item.kind, ItemKind::Broken(_)) && (!before.ends_with([';', '}']) || first.is_empty())
        });
        let is_rest = follows && !DECLARATIONS.contains(&first);
        if !is_rest && self.diagnostics.len() < MAX_ERRORS {
            let start = span.start as usize;
            // Enough of what follows to see the next word, and no more: pest measures the error's whole line.
            let after = self.text[span.end as usize..].char_indices().nth(200).map(|(at, _)| span.end as usize + at);
            if let Err(error) = Grammar::parse(Rule::declaration, &self.text[start..after.unwrap_or(self.text.len())]) {
                self.diagnostics.push(self.explain(start, &error));
            }
        }
        let words = text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty());
        let count = if nearest(first, ["place"]).is_some() || first == "place" { usize::MAX } else { 2 };
        ItemKind::Broken(words.take(count).map(|word| Name { text: word.to_string(), span }).collect())
    }

    pub(super) fn missing_semicolon(&self, end: usize) -> Diagnostic {
        let last = self.text[..end].char_indices().next_back().map_or(0, |(at, _)| at);
        Diagnostic::new(Code::MissingSemicolon, "a `;` is missing", self.range(last, end), "expected `;` after this")
            .hint("end each declaration with `;`")
            .fix(self.range(end, end), ";")
    }

    /// The diagnostic for an error in the declaration that starts at byte `start`.
    pub(super) fn explain(&self, start: usize, error: &Error<Rule>) -> Diagnostic {
        let (InputLocation::Pos(offset) | InputLocation::Span((offset, _))) = error.location;
        let at = start + offset;
        let expected = match &error.variant {
            ErrorVariant::ParsingError { positives, .. } => &positives[..],
            ErrorVariant::CustomError { .. } => &[],
        };
        let found = token_at(&self.text[at..]);
        let before = self.end_of_token_before(at);
        let span = match self.text[..before].char_indices().next_back() {
            Some((last, _)) if found.is_empty() => self.range(last, before),
            _ => self.range(at, at + found.len()),
        };
        let onward = self.range(start, self.text.len());
        let numeral = numerals::advice(&self.text[start..], offset);
        if let Some(diagnostic) = self.stray_character(at) {
            return match numeral {
                Some(advice) => {
                    let message = format!("`{found}` (U+{:04X}) is not how models write a number", code_point(found));
                    advice.add_to(Diagnostic::new(Code::ForeignCharacter, message, span, "in this number"), onward)
                }
                None => diagnostic,
            };
        }
        if at == start && !expected.contains(&Rule::expr) && !expected.contains(&Rule::lone_expr) {
            return no_declaration(found, span);
        }
        let near_clause = expected.contains(&Rule::kw_immediate)
            && (nearest(found, CLAUSES).is_some() || matches!(found, "if" | "guard"));
        if numeral.is_none()
            && expected.contains(&Rule::semicolon)
            && self.text[before..at].contains('\n')
            && !near_clause
        {
            return self.missing_semicolon(before);
        }
        let wanted = expectation(expected);
        let shown = if found.is_empty() { "the end of the text".to_string() } else { format!("`{found}`") };
        let label = if found.is_empty() { "the text ends here".to_string() } else { format!("expected {wanted}") };
        let diagnostic = Diagnostic::new(Code::Syntax, format!("expected {wanted}, found {shown}"), span, label);
        match numeral {
            Some(advice) => advice.add_to(diagnostic, onward),
            None => self.advise(diagnostic, start, at, expected),
        }
    }

    fn advise(&self, diagnostic: Diagnostic, start: usize, at: usize, expected: &[Rule]) -> Diagnostic {
        let span = diagnostic.span();
        let before = self.text[start..at].trim_end();
        let found = token_at(&self.text[at..]);
        let wants = |rule| expected.contains(&rule);
        let digit = |c: char| c.is_ascii_digit();
        if wants(Rule::side) && (found == "->" || found.starts_with(digit)) {
            diagnostic.hint("write `none` for a side with no arcs, and `2 * Place` for two tokens")
        } else if wants(Rule::kw_immediate) && CLAUSES.iter().any(|clause| before.ends_with(&format!("-> {clause}"))) {
            diagnostic.hint("write `none` after `->` when the transition puts no tokens anywhere")
        } else if found == "+" && (wants(Rule::arrow) || wants(Rule::kw_immediate)) {
            diagnostic.hint("separate arcs with commas").fix(span, ",")
        } else if RESERVED.contains(&found) && (wants(Rule::name) || wants(Rule::declared)) {
            diagnostic.hint(format!("`{found}` is a reserved word; choose another name"))
        } else if wants(Rule::kw_immediate) && matches!(found, "if" | "guard") {
            diagnostic.hint("a guard is written `when CONDITION`").fix(span, "when")
        } else if wants(Rule::kw_immediate) && nearest(found, CLAUSES).is_some() {
            diagnostic.suggest(span, found, CLAUSES)
        } else if wants(Rule::kw_immediate) && found.starts_with(char::is_alphabetic) {
            diagnostic.hint(format!("the clauses are {}", join_names(CLAUSES, "and")))
        } else if wants(Rule::kw_else) {
            diagnostic.hint("a choice is written `if CONDITION then A else B`")
        } else if let Some((word, shape)) = SHAPES.iter().find(|(word, _)| *word == word_at(before)) {
            diagnostic.hint(format!("`{word}` is written like `{shape}`"))
        } else {
            diagnostic
        }
    }

    fn end_of_token_before(&self, at: usize) -> usize {
        let mut end = self.text[..at].trim_end().len();
        let above = self.comments.partition_point(|comment| (comment.start as usize) < at);
        for comment in self.comments[..above].iter().rev() {
            if (comment.end as usize) < end {
                break;
            }
            end = self.text[..comment.start as usize].trim_end().len();
        }
        end
    }

    /// The diagnostic for a character at byte `at` that has no place in a model.
    fn stray_character(&self, at: usize) -> Option<Diagnostic> {
        // In `1e−2` the parser stops at the `e`, and the cause comes after it.
        let exponent =
            self.text[at..].strip_prefix(['e', 'E']).filter(|rest| rest.starts_with(['−', '–', '—', '‐', '‑', '‒']));
        let at = at + usize::from(exponent.is_some() && self.text[..at].ends_with(|c: char| c.is_ascii_digit()));
        let found = token_at(&self.text[at..]);
        let mut diagnostic = foreign_character(found, self.range(at, at + found.len()))?;
        let after = &self.text[at + found.len()..];
        let is_digit = |c: char| c.is_ascii_digit();
        let other_reading = match found {
            "–" | "—" => Some("for a range, write `a..=b` or `uniform(a, b)`"),
            "·" if !after.starts_with("10") => Some("for a decimal point, write `.`"),
            _ => None,
        };
        if let Some(hint) = other_reading.filter(|_| self.text[..at].ends_with(is_digit) && after.starts_with(is_digit))
        {
            diagnostic.fix = None;
            diagnostic.hints.push(hint.into());
        }
        if let Some(fix) = &mut diagnostic.fix {
            fix.replacement = self.set_apart(fix.span, &fix.replacement);
        }
        Some(diagnostic)
    }

    /// The replacement for `span`, with the blanks that keep a word from running into its neighbours.
    pub(super) fn set_apart(&self, span: Span, replacement: &str) -> String {
        let word = replacement.trim();
        let touches = |neighbour: Option<char>| {
            word.starts_with(char::is_alphabetic) && neighbour.is_some_and(|c| !c.is_whitespace())
        };
        let before = self.text[..span.start as usize].chars().next_back().filter(|c| *c != '(');
        let after = self.text[span.end as usize..].chars().next();
        let blank = |neighbour| if touches(neighbour) { " " } else { "" };
        format!("{}{word}{}", blank(before), blank(after))
    }
}

fn code_point(found: &str) -> u32 {
    found.chars().next().map_or(0, u32::from)
}

fn foreign_character(found: &str, span: Span) -> Option<Diagnostic> {
    let character = found.chars().next()?;
    if found == "\"" {
        let diagnostic = Diagnostic::new(Code::Unclosed, "this text never ends", span, "it starts here");
        return Some(diagnostic.hint("close it with `\"` on the same line"));
    }
    let point = u32::from(character);
    let full_width = (0xff01..=0xff5e).contains(&point).then(|| char::from((point - 0xfee0) as u8).to_string());
    let pasted = PASTED.iter().find(|&&(characters, _, _)| characters.contains(character));
    let known = pasted
        .map(|&(_, name, plain)| (name, plain))
        .or(full_width.as_deref().map(|plain| ("a full-width sign", plain)));
    if let Some((name, plain)) = known {
        let message = format!("`{character}` is {name} (U+{point:04X}), which models do not use");
        let diagnostic =
            Diagnostic::new(Code::ForeignCharacter, message, span, format!("this should be `{}`", plain.trim()));
        if character == '…' {
            return Some(diagnostic.hint("write `a..=b` to include `b`, or `a..b` to leave it out"));
        }
        return Some(diagnostic.hint(format!("replace it with `{}`", plain.trim())).fix(span, plain));
    }
    (!character.is_ascii_graphic() && !character.is_alphabetic()).then(|| {
        let message = format!("the character `{}` (U+{point:04X}) has no meaning here", character.escape_debug());
        Diagnostic::new(Code::ForeignCharacter, message, span, "unexpected")
            .hint("delete it, or move it into a comment")
    })
}

fn no_declaration(found: &str, span: Span) -> Diagnostic {
    let message = format!("expected a declaration, found `{found}`");
    let diagnostic = Diagnostic::new(Code::Syntax, message, span, "no declaration starts this way");
    match found {
        ";" | "}" => diagnostic.hint(format!("delete this `{found}`")).fix(span, ""),
        "#" | "%" => diagnostic.hint("a comment starts with `//`").fix(span, "//"),
        _ if nearest(found, DECLARATIONS).is_some() => diagnostic.suggest(span, found, DECLARATIONS),
        _ => diagnostic.hint(format!("a declaration starts with {}", join_names(DECLARATIONS, "or"))),
    }
}

/// What could come next, leaving out what merely continues a name or an expression.
fn expectation(expected: &[Rule]) -> String {
    let mut words: Vec<&str> = Vec::new();
    for word in expected.iter().filter_map(|&rule| describe(rule, expected)) {
        if !words.contains(&word) {
            words.push(word);
        }
    }
    if words.contains(&"an expression") {
        words.retain(|&word| word != "a name");
    }
    words.sort_by_key(|word| word.starts_with('`'));
    if words.is_empty() { "an operator".to_string() } else { join(words, "or") }
}

fn describe(rule: Rule, expected: &[Rule]) -> Option<&'static str> {
    let after_operand = expected.contains(&Rule::plus);
    Some(match rule {
        Rule::name | Rule::declared | Rule::path | Rule::segment | Rule::place | Rule::parameter => "a name",
        Rule::expr | Rule::arithmetic | Rule::lone_expr | Rule::labelled | Rule::number => "an expression",
        Rule::side => "a place or `none`",
        Rule::arc => "a place",
        Rule::binder => "a range such as `i in 0..3`",
        Rule::library => "a library name or a file in quotes",
        Rule::kw_immediate => "a clause",
        Rule::kw_rate => "`rate`",
        Rule::kw_on => "`on`",
        Rule::kw_then => "`then`",
        Rule::kw_else => "`else`",
        Rule::kw_at => "`at`",
        Rule::kw_within => "`within`",
        Rule::kw_in if !after_operand && !expected.contains(&Rule::dot) => "`in`",
        Rule::equal if expected.contains(&Rule::kw_at) || !expected.contains(&Rule::kw_and) => "a comparison",
        Rule::equals if !after_operand => "`=`",
        Rule::colon if !after_operand || !expected.contains(&Rule::close) => "`:`",
        Rule::times if !after_operand && !expected.contains(&Rule::comma) => "`*`",
        Rule::arrow => "`->`",
        Rule::comma => "`,`",
        Rule::semicolon => "`;`",
        Rule::close => "`)`",
        Rule::close_bracket => "`]`",
        Rule::open_brace => "`{`",
        Rule::close_brace => "`}`",
        Rule::up_to => "`..`",
        _ => return None,
    })
}

fn word_at(text: &str) -> &str {
    &text[..text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len())]
}

/// The word, number or sign that `text` starts with.
fn token_at(text: &str) -> &str {
    let word = if text.starts_with(|c: char| c.is_alphabetic() || c.is_ascii_digit() || c == '_') {
        word_at(text)
    } else {
        ""
    };
    let pair = ["->", "==", "!=", "<=", ">=", "=>", ".."].into_iter().find(|pair| text.starts_with(pair));
    let length = match text.chars().next() {
        _ if !word.is_empty() => word.char_indices().nth(40).map_or(word.len(), |(at, _)| at),
        Some(first) => pair.map_or(first.len_utf8(), str::len),
        None => 0,
    };
    &text[..length]
}
