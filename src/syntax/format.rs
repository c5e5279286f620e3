//! The formatter. It lays out the parser's own tokens, so only the blanks between them can change.
//!
//! Each declaration gets a line, and is broken between clauses, arguments and operators if that is too long.
//! Comments stay where they are, and so do single blank lines.

use pest::Parser as _;
use pest::iterators::Pair;
use pretty::RcDoc;

use super::{Builder, Grammar, Rule};
use crate::diagnostic::{Code, Diagnostic};
use crate::source::{FileId, Span};

const WIDTH: usize = 120;
const INDENT: usize = 4;

type Doc<'a> = RcDoc<'a, ()>;

/// What goes between two tokens.
#[derive(Clone, Copy, PartialEq)]
enum Gap {
    None,
    Space,
    /// A space, or a new line along with every other break of its group.
    Break,
    /// Nothing, or a new line likewise.
    Cut,
    /// A space, or a new line if what follows does not fit.
    Fill,
}

/// The text in its standard layout. Text that does not parse is refused.
pub fn format(file: FileId, text: &str) -> Result<String, Vec<Diagnostic>> {
    let (_, errors) = super::parse(file, text);
    if !errors.is_empty() {
        return Err(errors);
    }
    let mut builder = Builder::new(file, text);
    let root = builder.parse(Rule::file).ok_or_else(Vec::new)?;
    let mut lines = Vec::new();
    builder.block(root.into_inner().filter(|pair| pair.as_rule() != Rule::EOI), 0..text.len(), 0, &mut lines);
    let formatted: String =
        lines.iter().flat_map(|line| line.split('\n')).map(|line| format!("{}\n", line.trim_end())).collect();
    if contents(text) == contents(&formatted) {
        return Ok(formatted);
    }
    let diagnostic = Diagnostic::new(
        Code::Syntax,
        "formatting would change this file's meaning",
        Span::new(file, 0, 0),
        "it is left as it is",
    );
    Err(vec![diagnostic.hint("this is a bug in `spn fmt`; please report it with the file")])
}

/// Every rule that matches, with the text of every token and of every comment.
type Contents<'a> = (Vec<(Rule, &'a str)>, Vec<&'a str>);

fn contents(text: &str) -> Option<Contents<'_>> {
    let mut builder = Builder::new(FileId::default(), text);
    builder.scan();
    let pairs = Grammar::parse(Rule::file, text).ok()?.flatten();
    let tokens = pairs.map(|pair| (pair.as_rule(), if is_token(&pair) { pair.as_str().trim() } else { "" }));
    Some((
        tokens.collect(),
        builder.comments.iter().flat_map(|comment| text[comment.range()].lines()).map(str::trim_end).collect(),
    ))
}

fn is_token(pair: &Pair<Rule>) -> bool {
    !matches!(pair.as_rule(), Rule::body | Rule::file) && pair.clone().into_inner().next().is_none()
}

fn is_clause(rule: Rule) -> bool {
    use Rule::*;
    matches!(
        rule,
        after
            | kw_immediate
            | when
            | unless
            | priority
            | weight
            | memory
            | resets
            | servers
            | drops
            | aged
            | phases
            | order
            | speed
            | sets
            | flow
    )
}

fn gap_between(parent: Rule, left: Rule, right: Rule) -> Gap {
    use Rule::*;
    let is_list = matches!(parent, arguments | parameters);
    match (left, right) {
        (open, close) | (open_bracket, close_bracket) | (open_brace, close_brace) if parent != reward => Gap::None,
        (open_brace | comma, _) | (_, close_brace) if parent == token => Gap::Break,
        (open, _) | (_, close) if is_list => Gap::Cut,
        (
            _,
            comma | semicolon | colon | close | close_bracket | open_bracket | dot | up_to | through | arguments
            | parameters | picks,
        )
        | (open | open_bracket | dot | hash | up_to | through, _) => Gap::None,
        (negate, _) => Gap::None,
        (name, open) => Gap::None,
        (_, percent) if parent == within => Gap::None,
        (comma, _) if is_list => Gap::Break,
        (comma, _) => Gap::Fill,
        _ if parent == transition && is_clause(right) => Gap::Break,
        (_, kw_and | kw_or | plus | minus | tilde) => Gap::Fill,
        (_, kw_then | kw_else) => Gap::Break,
        _ => Gap::Space,
    }
}

impl<'a> Builder<'a> {
    fn comments_in(&self, range: &std::ops::Range<usize>) -> impl Iterator<Item = std::ops::Range<usize>> {
        let first = self.comments.partition_point(|comment| (comment.start as usize) < range.start);
        self.comments[first..]
            .iter()
            .map(|comment| comment.range())
            .take_while(move |comment| comment.start < range.end)
    }

    /// Adds the lines of the `items` that lie in `range`, and of the comments among them.
    fn block(
        &self,
        items: impl Iterator<Item = Pair<'a, Rule>>,
        range: std::ops::Range<usize>,
        indent: usize,
        lines: &mut Vec<String>,
    ) {
        let mut at = range.start;
        let first = lines.len();
        let separate = |between: &str, lines: &mut Vec<String>| {
            lines.extend((lines.len() > first && between.matches('\n').count() > 1).then(String::new));
        };
        for item in items.map(Some).chain([None]) {
            let span = item.as_ref().map_or(range.end..range.end, |item| self.span(item).range());
            for comment in self.comments_in(&(at..span.start)) {
                let before = &self.text[at..comment.start];
                let text = &self.text[comment.clone()];
                match lines.last_mut().filter(|_| !before.contains('\n')) {
                    Some(line) => *line += &format!(" {text}"),
                    None => {
                        separate(before, lines);
                        lines.push(" ".repeat(indent) + text);
                    }
                }
                at = comment.end;
            }
            if let Some(item) = item {
                separate(&self.text[at..span.start], lines);
                self.declaration(item, indent, lines);
                at = span.end;
            }
        }
    }

    fn declaration(&self, item: Pair<'a, Rule>, indent: usize, lines: &mut Vec<String>) {
        let rule = item.as_rule();
        let parts = item.into_inner().collect::<Vec<_>>();
        let render = |parts: &[Pair<'a, Rule>]| {
            let doc = Doc::text(" ".repeat(indent)).append(self.sequence(rule, parts).nest(indent as isize));
            doc.pretty(WIDTH).to_string()
        };
        let find = |wanted| parts.iter().position(|part| part.as_rule() == wanted);
        let (Some(open), Some(close)) =
            (find(Rule::open_brace).filter(|_| rule != Rule::token), find(Rule::close_brace))
        else {
            return lines.push(render(&parts));
        };
        let inside = parts[open].as_span().end()..parts[close].as_span().start();
        // A short reward that was written on one line stays on one.
        if rule != Rule::module && !self.text[inside.clone()].contains('\n') && !render(&parts).contains('\n') {
            return lines.push(render(&parts));
        }
        lines.push(render(&parts[..=open]));
        let items = parts[open + 1..close].iter().flat_map(|part| {
            if part.as_rule() == Rule::body { part.clone().into_inner().collect() } else { vec![part.clone()] }
        });
        self.block(items, inside, indent + INDENT, lines);
        lines.push(render(&parts[close..]));
    }

    fn part(&self, pair: &Pair<'a, Rule>) -> Doc<'a> {
        if is_token(pair) {
            Doc::text(pair.as_str())
        } else {
            self.sequence(pair.as_rule(), &pair.clone().into_inner().collect::<Vec<_>>())
        }
    }

    /// The children of one rule. Whatever moves to a new line is indented, but for a list's closing bracket.
    fn sequence(&self, parent: Rule, parts: &[Pair<'a, Rule>]) -> Doc<'a> {
        let mut docs = vec![self.part(&parts[0])];
        for pair in parts.windows(2) {
            let gap = gap_between(parent, pair[0].as_rule(), pair[1].as_rule());
            let range = self.span(&pair[0]).end as usize..pair[1].as_span().start();
            let commented = self.comments_in(&range).next().is_some();
            let between = self.gap(gap, range.clone());
            let own = self.part(&pair[1]);
            docs.push(match gap {
                Gap::Cut | Gap::Break if matches!(pair[1].as_rule(), Rule::close | Rule::close_brace) => {
                    between.append(own)
                }
                Gap::Break | Gap::Cut => between.append(own).nest(INDENT as isize),
                Gap::Fill => between.append(own).nest(INDENT as isize).group(),
                Gap::None | Gap::Space if commented => between.append(own).nest(INDENT as isize),
                Gap::None | Gap::Space => between.append(own),
            });
        }
        // A balanced tree keeps the printer's recursion shallow.
        while docs.len() > 1 {
            docs = docs.chunks(2).map(|pair| Doc::concat(pair.iter().cloned())).collect();
        }
        Doc::concat(docs).group()
    }

    /// A gap, with the comments that lie in it.
    fn gap(&self, gap: Gap, range: std::ops::Range<usize>) -> Doc<'a> {
        let mut doc = Doc::nil();
        let mut at = range.start;
        let blank = |from: usize, to: usize| self.text[from..to].contains('\n').then(Doc::hardline);
        for comment in self.comments_in(&range) {
            // Blanks at the ends of its lines will go, so they must not count toward the width.
            let lines: Vec<&str> = self.text[comment.clone()].split('\n').map(str::trim_end).collect();
            doc = doc.append(blank(at, comment.start).unwrap_or_else(Doc::space)).append(Doc::text(lines.join("\n")));
            at = comment.end;
        }
        doc.append(match gap {
            _ if at > range.start => blank(at, range.end).unwrap_or_else(Doc::space),
            Gap::None => Doc::nil(),
            Gap::Space => Doc::space(),
            Gap::Break | Gap::Fill => Doc::line(),
            Gap::Cut => Doc::line_(),
        })
    }
}
