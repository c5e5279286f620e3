//! Builds expressions, and reports operators borrowed from other languages.

use std::sync::LazyLock;

use pest::iterators::Pair;
use pest::pratt_parser::{Assoc, Op, PrattParser};

use super::tree::*;
use super::{Builder, Children, Rule};
use crate::diagnostic::{Code, Diagnostic};
use crate::source::Span;

/// Operators from the loosest to the tightest.
static PRECEDENCE: LazyLock<PrattParser<Rule>> = LazyLock::new(|| {
    let left = |rule| Op::infix(rule, Assoc::Left);
    let order = left(Rule::less) | left(Rule::at_most) | left(Rule::greater) | left(Rule::at_least);
    PrattParser::new()
        .op(left(Rule::kw_or) | left(Rule::bars))
        .op(left(Rule::kw_and) | left(Rule::ampersands))
        .op(Op::prefix(Rule::kw_not) | Op::prefix(Rule::bang))
        .op(left(Rule::equal) | left(Rule::equals) | left(Rule::unequal) | order)
        .op(left(Rule::plus) | left(Rule::minus))
        .op(left(Rule::times) | left(Rule::slash) | left(Rule::percent))
        .op(Op::prefix(Rule::negate))
        .op(Op::postfix(Rule::measured))
        .op(Op::infix(Rule::caret, Assoc::Right) | Op::infix(Rule::stars, Assoc::Right))
});

impl Builder<'_> {
    pub(super) fn expr(&mut self, pair: Pair<Rule>) -> Expr {
        let this = std::cell::RefCell::new(self);
        PRECEDENCE
            .map_primary(|pair| this.borrow_mut().primary(pair))
            .map_prefix(|op, operand| this.borrow_mut().prefixed(&op, operand))
            .map_postfix(|value, unit| this.borrow().measured(value, unit))
            .map_infix(|left, op, right| {
                let span = left.span.to(right.span);
                let op = this.borrow_mut().operator(&op);
                Expr { kind: ExprKind::Binary { op, left: Box::new(left), right: Box::new(right) }, span }
            })
            .parse(pair.into_inner())
    }

    pub(super) fn primary(&mut self, pair: Pair<Rule>) -> Expr {
        let rule = pair.as_rule();
        let span = self.span(&pair);
        let text = pair.as_str();
        let mut parts = Children::of(pair);
        let kind = match rule {
            Rule::number => self.number(text, span),
            Rule::string => ExprKind::Text(text.trim_matches('"').to_string()),
            Rule::kw_true | Rule::kw_false => ExprKind::Bool(rule == Rule::kw_true),
            Rule::tokens => ExprKind::Tokens(self.path(parts.get(Rule::path))),
            Rule::group => ExprKind::Group(Box::new(self.expr(parts.get(Rule::expr)))),
            Rule::list => {
                let list = ExprKind::List(parts.all(Rule::expr).into_iter().map(|own| self.expr(own)).collect());
                let picks = parts.all(Rule::picks).into_iter().flat_map(|own| Children::of(own).all(Rule::expr));
                let indices: Vec<Expr> = picks.map(|own| self.expr(own)).collect();
                let span = Span { end: self.span(&parts.get(Rule::close_bracket)).end, ..span };
                if indices.is_empty() { list } else { ExprKind::Pick(Box::new(Expr { kind: list, span }), indices) }
            }
            Rule::conditional => {
                let mut next = || Box::new(self.expr(parts.get(Rule::expr)));
                ExprKind::If { condition: next(), then: next(), otherwise: next() }
            }
            Rule::reference => {
                let path = self.path(parts.next());
                match parts.find(Rule::arguments).map(|arguments| self.arguments(&path, arguments)) {
                    Some(arguments) => ExprKind::Call(path, arguments),
                    None => ExprKind::Path(path),
                }
            }
            _ => unreachable!("every kind of operand is listed"),
        };
        Expr { kind, span }
    }

    fn number(&mut self, text: &str, span: Span) -> ExprKind {
        let value = text.replace('_', "").parse().unwrap_or(f64::INFINITY);
        let mantissa = text.split(['e', 'E']).next().unwrap_or_default();
        if value.is_finite() && (value != 0.0 || !mantissa.contains(|c| ('1'..='9').contains(&c))) {
            return ExprKind::Number { value, whole: !text.contains(['.', 'e', 'E']) };
        }
        let message = format!("this number is too {}", if value == 0.0 { "small" } else { "large" });
        let diagnostic = Diagnostic::new(Code::Limit, message, span, "out of range");
        self.diagnostics.push(diagnostic.hint("numbers run from about 1e-308 to 1e308"));
        ExprKind::Invalid
    }

    fn prefixed(&mut self, op: &Pair<Rule>, operand: Expr) -> Expr {
        if op.as_rule() == Rule::bang {
            self.foreign(op, "not ");
        }
        let span = self.span(op).to(operand.span);
        let kind = if op.as_rule() == Rule::negate { ExprKind::Negate } else { ExprKind::Not };
        Expr { kind: kind(Box::new(operand)), span }
    }

    fn measured(&self, value: Expr, unit: Pair<Rule>) -> Expr {
        let mut parts = Children::of(unit);
        let per = parts.find(Rule::kw_per).is_some();
        let unit = self.name(&parts.next());
        Expr { span: value.span.to(unit.span), kind: ExprKind::Measured { value: Box::new(value), unit, per } }
    }

    pub(super) fn operator(&mut self, pair: &Pair<Rule>) -> BinaryOp {
        let op = match pair.as_rule() {
            Rule::plus => BinaryOp::Add,
            Rule::minus => BinaryOp::Subtract,
            Rule::times => BinaryOp::Multiply,
            Rule::slash => BinaryOp::Divide,
            Rule::percent => BinaryOp::Remainder,
            Rule::caret | Rule::stars => BinaryOp::Power,
            Rule::equal | Rule::equals => BinaryOp::Equal,
            Rule::unequal => BinaryOp::Unequal,
            Rule::less => BinaryOp::Less,
            Rule::at_most => BinaryOp::AtMost,
            Rule::greater => BinaryOp::Greater,
            Rule::at_least => BinaryOp::AtLeast,
            Rule::kw_and | Rule::ampersands => BinaryOp::And,
            Rule::kw_or | Rule::bars => BinaryOp::Or,
            _ => unreachable!("every operator is listed"),
        };
        if pair.as_rule() == Rule::equals {
            self.single_equals(self.span(pair));
        } else if pair.as_str() != op.symbol() {
            self.foreign(pair, op.symbol());
        }
        op
    }

    fn foreign(&mut self, pair: &Pair<Rule>, ours: &str) {
        let span = self.span(pair);
        let word = ours.trim();
        let message = format!("`{}` is not an operator in this language", pair.as_str());
        let diagnostic = Diagnostic::new(Code::ForeignOperator, message, span, format!("this should be `{word}`"));
        self.diagnostics.push(diagnostic.hint(format!("write `{word}`")).fix(span, self.set_apart(span, word)));
    }

    fn single_equals(&mut self, span: Span) {
        let diagnostic = Diagnostic::new(Code::SingleEquals, "`=` does not compare", span, "this should be `==`");
        self.diagnostics.push(diagnostic.hint("write `==` to test for equality").fix(span, "=="));
    }

    pub(super) fn path(&mut self, pair: Pair<Rule>) -> Path {
        let span = self.span(&pair);
        let mut path = Path { segments: Vec::new(), binders: Vec::new(), span };
        for pair in Children::of(pair).all(Rule::segment) {
            let span = self.span(&pair);
            let mut parts = Children::of(pair);
            let mut segment = Segment { name: self.name(&parts.next()), indices: Vec::new(), span };
            for pair in parts.pairs {
                if pair.as_rule() == Rule::expr {
                    segment.indices.push(self.expr(pair));
                } else if pair.as_rule() == Rule::binder {
                    let binder = self.binder(pair);
                    let kind = ExprKind::Path(Path::of(binder.variable.clone()));
                    segment.indices.push(Expr { kind, span: binder.variable.span });
                    path.binders.push(binder);
                }
            }
            path.segments.push(segment);
        }
        path
    }

    pub(super) fn binder(&mut self, pair: Pair<Rule>) -> Binder {
        let mut parts = Children::of(pair);
        Binder {
            variable: self.name(&parts.next()),
            from: self.expr(parts.get(Rule::expr)),
            to: parts.find(Rule::expr).map(|to| self.expr(to)),
            inclusive: parts.find(Rule::through).is_some(),
        }
    }

    pub(super) fn arguments(&mut self, callee: &Path, pair: Pair<Rule>) -> Vec<Argument> {
        let argument = |pair: Pair<Rule>| match pair.as_rule() {
            Rule::binder => Some(Argument::Binder(self.binder(pair))),
            Rule::misnamed => Some(self.misnamed(callee, Children::of(pair))),
            Rule::labelled => {
                let mut parts = Children::of(pair);
                let first = self.expr(parts.next());
                Some(match parts.find(Rule::expr) {
                    Some(value) => Argument::Labelled(first, self.expr(value)),
                    None => Argument::Positional(first),
                })
            }
            _ => None,
        };
        pair.into_inner().filter_map(argument).collect()
    }

    /// `name = value` among arguments: a comparison where a condition belongs, and a named argument elsewhere.
    fn misnamed(&mut self, callee: &Path, mut parts: Children) -> Argument {
        let name = self.name(&parts.next());
        let equals = self.span(&parts.next());
        let value = self.expr(parts.next());
        let takes_condition = ["probability", "reached", "eventually", "time_to", "entries", "all", "any"];
        if callee.plain().is_some_and(|callee| takes_condition.contains(&callee.text.as_str())) {
            self.single_equals(equals);
            return Argument::Positional(Expr { kind: ExprKind::Invalid, span: name.span.to(value.span) });
        }
        let diagnostic =
            Diagnostic::new(Code::SingleEquals, "`=` does not name an argument", equals, "this should be `:`");
        let between = Span { start: name.span.end, ..equals };
        self.diagnostics.push(diagnostic.hint(format!("write `{}: ...`", name.text)).fix(between, ":"));
        let span = name.span;
        Argument::Labelled(Expr { kind: ExprKind::Path(Path::of(name)), span }, value)
    }
}
