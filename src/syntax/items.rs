//! Builds declarations.

use pest::iterators::Pair;

use super::tree::*;
use super::{Builder, Children, Rule};
use crate::diagnostic::{Code, Diagnostic};

impl Builder<'_> {
    pub(super) fn items(&mut self, parent: Pair<Rule>) -> Vec<Item> {
        let mut items: Vec<Item> = Vec::new();
        for pair in parent.into_inner().filter(|pair| pair.as_rule() != Rule::EOI) {
            let span = self.span(&pair);
            let kind = match pair.as_rule() {
                Rule::broken => self.broken(span, items.last()),
                _ => self.item(pair),
            };
            items.push(Item { kind, span, doc: self.doc(span.start as usize) });
        }
        items
    }

    fn item(&mut self, pair: Pair<Rule>) -> ItemKind {
        let rule = pair.as_rule();
        let mut parts = self.statement(pair);
        match rule {
            Rule::import => ItemKind::Use(self.import(parts)),
            Rule::unit => ItemKind::Unit(self.name(&parts.get(Rule::name))),
            Rule::param => ItemKind::Param(Param {
                name: self.name(&parts.get(Rule::name)),
                value: self.expr(parts.get(Rule::expr)),
                uncertainty: parts.find(Rule::expr).map(|dist| self.expr(dist)),
            }),
            Rule::binding => ItemKind::Let(Binding {
                name: self.name(&parts.get(Rule::name)),
                parameters: parts.all(Rule::name).iter().map(|name| self.name(name)).collect(),
                value: self.expr(parts.get(Rule::expr)),
            }),
            Rule::places => ItemKind::Places(parts.all(Rule::place).into_iter().map(|pair| self.place(pair)).collect()),
            Rule::transition => ItemKind::Transition(self.transition(parts)),
            Rule::token => {
                ItemKind::Token(Token { name: self.name(&parts.get(Rule::name)), fields: self.parameters(&parts) })
            }
            Rule::level => ItemKind::Level(self.level(parts)),
            Rule::reward => ItemKind::Reward(self.reward(parts)),
            Rule::tally => ItemKind::Tally(self.reward(parts)),
            Rule::measure => ItemKind::Measure(Measure {
                declared: self.declared(&mut parts),
                value: self.expr(parts.get(Rule::expr)),
                at: self.at(&mut parts),
            }),
            Rule::horizon => ItemKind::Horizon(self.expr(parts.get(Rule::expr))),
            Rule::expect => ItemKind::Expect(self.expect(parts)),
            Rule::assertion => ItemKind::Assert(self.name(&parts.get(Rule::name)), self.expr(parts.get(Rule::expr))),
            Rule::instance => ItemKind::Instance(self.instance(parts)),
            Rule::module => ItemKind::Module(self.module(parts)),
            _ => unreachable!("every kind of declaration is listed"),
        }
    }

    /// The children of something that ends in `;`, which is reported if it is missing.
    fn statement<'i>(&mut self, pair: Pair<'i, Rule>) -> Children<'i> {
        let end = self.span(&pair).end as usize;
        let mut parts = Children::of(pair);
        if parts.find(Rule::no_semicolon).is_some() {
            self.diagnostics.push(self.missing_semicolon(end));
        }
        parts
    }

    fn import(&mut self, mut parts: Children) -> Import {
        if let Some(path) = parts.find(Rule::string) {
            return Import::File(path.as_str().trim_matches('"').to_string());
        }
        let names = Children::of(parts.get(Rule::library)).all(Rule::name);
        Import::Library(names.iter().map(|name| self.name(name)).collect())
    }

    fn declared(&mut self, parent: &mut Children) -> Declared {
        let mut parts = Children::of(parent.get(Rule::declared));
        let name = self.name(&parts.next());
        Declared { name, binders: parts.all(Rule::binder).into_iter().map(|binder| self.binder(binder)).collect() }
    }

    fn place(&mut self, pair: Pair<Rule>) -> Place {
        let mut parts = Children::of(pair);
        Place {
            declared: self.declared(&mut parts),
            kind: parts.find(Rule::path).map(|pair| self.path(pair)),
            initial: parts.find(Rule::expr).map(|pair| self.expr(pair)),
        }
    }

    fn level(&mut self, mut parts: Children) -> Level {
        Level {
            declared: self.declared(&mut parts),
            initial: parts.find(Rule::expr).map(|pair| self.expr(pair)),
            range: parts
                .find(Rule::range)
                .map(Children::of)
                .map(|mut ends| [(); 2].map(|()| self.expr(ends.get(Rule::expr)))),
            rate: parts.find(Rule::flow).map(|flow| self.expr(Children::of(flow).get(Rule::expr))),
        }
    }

    fn transition(&mut self, mut parts: Children) -> Transition {
        Transition {
            declared: self.declared(&mut parts),
            inputs: self.arcs(&Children::of(parts.get(Rule::side))),
            outputs: self.arcs(&Children::of(parts.get(Rule::side))),
            clauses: parts.pairs.into_iter().filter_map(|pair| self.clause(pair)).collect(),
        }
    }

    fn arcs(&mut self, parent: &Children) -> Vec<Arc> {
        let arc = |pair| {
            let mut parts = Children::of(pair);
            let token = parts.find(Rule::kw_in).map(|_| self.name(&parts.next()));
            let count = parts.find(Rule::times).map(|_| self.primary(parts.next()));
            let place = self.path(parts.get(Rule::path));
            let arguments = parts.find(Rule::arguments).map(|pair| self.arguments(&place, pair)).unwrap_or_default();
            Arc { token, count, place, arguments }
        };
        parent.all(Rule::arc).into_iter().map(arc).collect()
    }

    fn paths(&mut self, parent: &Children) -> Vec<Path> {
        parent.all(Rule::path).into_iter().map(|path| self.path(path)).collect()
    }

    fn resets(&mut self, parts: Children) -> Vec<Reset> {
        let mut resets = Vec::new();
        let mut paths = Vec::new();
        for pair in parts.pairs {
            match pair.as_rule() {
                Rule::path => paths.push(self.path(pair)),
                Rule::keeping => {
                    let keeping = Some(self.expr(Children::of(pair).get(Rule::expr)));
                    resets.push(Reset { paths: std::mem::take(&mut paths), keeping });
                }
                _ => {}
            }
        }
        resets.extend((!paths.is_empty()).then_some(Reset { paths, keeping: None }));
        resets
    }

    fn clause(&mut self, pair: Pair<Rule>) -> Option<Clause> {
        let rule = pair.as_rule();
        let span = self.span(&pair);
        let mut parts = Children::of(pair);
        let value = parts.find(Rule::expr).map(|pair| self.expr(pair));
        let kind = match rule {
            Rule::after => ClauseKind::After(value?),
            Rule::kw_immediate => ClauseKind::Immediate,
            Rule::when => ClauseKind::When(value?),
            Rule::unless => ClauseKind::Unless(self.arcs(&parts)),
            Rule::priority => ClauseKind::Priority(value?),
            Rule::weight => ClauseKind::Weight(value?),
            Rule::memory => ClauseKind::Memory(self.name(&parts.get(Rule::name))),
            Rule::resets => ClauseKind::Resets(self.resets(parts)),
            Rule::drops => ClauseKind::Drops(self.name(&parts.get(Rule::name))),
            Rule::aged => ClauseKind::Aged(value?),
            Rule::servers => ClauseKind::Servers(value),
            Rule::phases => ClauseKind::Phases(value?),
            Rule::order => ClauseKind::Order(value?),
            Rule::speed => ClauseKind::Speed(value?),
            Rule::sets => {
                let others: Vec<Expr> = parts.all(Rule::expr).into_iter().map(|pair| self.expr(pair)).collect();
                ClauseKind::Sets(self.paths(&parts).into_iter().zip(value.into_iter().chain(others)).collect())
            }
            _ => return None,
        };
        Some(Clause { kind, span })
    }

    fn reward(&mut self, mut parts: Children) -> Reward {
        let name = self.name(&parts.get(Rule::name));
        let terms = parts.pairs.into_iter().filter(|pair| matches!(pair.as_rule(), Rule::rate | Rule::impulse));
        let term = |pair| {
            let mut parts = self.statement(pair);
            let when = parts.find(Rule::when).map(|when| self.expr(Children::of(when).get(Rule::expr)));
            RewardTerm { on: self.paths(&parts), when, value: self.expr(parts.get(Rule::expr)) }
        };
        Reward { name, terms: terms.map(term).collect() }
    }

    fn at(&mut self, parent: &mut Children) -> Option<Expr> {
        parent.find(Rule::at).map(|at| self.expr(Children::of(at).get(Rule::arithmetic)))
    }

    fn expect(&mut self, mut parts: Children) -> Expect {
        parts.next();
        let subject = self.expr(parts.next());
        let at = self.at(&mut parts);
        let comparison = self.operator(&parts.next());
        let value = self.expr(parts.next());
        let mut within = parts.find(Rule::within).map(Children::of);
        let percent = within.as_mut().is_some_and(|within| within.find(Rule::percent).is_some());
        let within = within.map(|mut within| self.expr(within.get(Rule::arithmetic)));
        Expect { subject, at, comparison, value, within, percent }
    }

    fn instance(&mut self, mut parts: Children) -> Instance {
        let declared = self.declared(&mut parts);
        let module = self.path(parts.get(Rule::path));
        let arguments = parts.find(Rule::arguments);
        let call = arguments.as_ref().map_or(module.span, |pair| module.span.to(self.span(pair)));
        let arguments = arguments.map(|pair| self.arguments(&module, pair)).unwrap_or_default();
        Instance { declared, module, arguments, call }
    }

    fn module(&mut self, mut parts: Children) -> Module {
        let name = self.name(&parts.get(Rule::name));
        let brace = self.span(&parts.get(Rule::open_brace));
        if parts.find(Rule::unclosed).is_some() {
            let message = format!("module `{}` never ends", name.text);
            let diagnostic = Diagnostic::new(Code::Unclosed, message, brace, "this is never closed");
            self.diagnostics.push(diagnostic.hint("add `}` after the module's last declaration"));
        }
        let parameters = parts.find(Rule::parameters).map(|pair| self.parameters(&Children::of(pair)));
        Module { name, parameters: parameters.unwrap_or_default(), items: self.items(parts.get(Rule::body)) }
    }

    /// Those of a module, or the fields of a token.
    fn parameters(&mut self, parent: &Children) -> Vec<Parameter> {
        let parameter = |pair: Pair<Rule>| {
            let doc = self.doc(pair.as_span().start());
            let mut parts = Children::of(pair);
            let (name, kind) = (self.name(&parts.get(Rule::name)), self.name(&parts.get(Rule::name)));
            Parameter { name, kind, default: parts.find(Rule::expr).map(|pair| self.expr(pair)), doc }
        };
        parent.all(Rule::parameter).into_iter().map(parameter).collect()
    }
}
