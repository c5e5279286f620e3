//! Which declaration each name stands for. It works from the syntax alone, so it covers broken files and
//! modules that nothing instantiates.

use std::collections::HashMap;

use crate::check::Files;
use crate::source::Span;
use crate::syntax::tree::{Arc, Argument, Binder, ClauseKind, Declared, Expr, ExprKind, Item, ItemKind, Name, Path};

pub type SymbolId = usize;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Param,
    Let,
    Place,
    Transition,
    Reward,
    Measure,
    Token,
    Module,
    Instance,
    Parameter,
    /// An index, an argument of a `let`, or a name in text that does not parse.
    Local,
}

pub struct Symbol {
    pub name: Name,
    pub kind: Kind,
    pub doc: String,
    pub declaration: Span,
    /// Where its bare name can be used; `None` is the whole file and those that use it.
    pub region: Option<Span>,
    /// The module that holds it.
    pub parent: Option<SymbolId>,
    /// An instance's module.
    pub module: Option<SymbolId>,
}

#[derive(Default)]
pub struct Names {
    pub symbols: Vec<Symbol>,
    /// Every mention of a symbol, its declaration included.
    pub mentions: Vec<(Span, SymbolId)>,
    /// Whether some text did not parse, so that mentions may be missing.
    pub incomplete: bool,
    by_name: HashMap<String, Vec<SymbolId>>,
}

pub fn holds(outer: Span, inner: Span) -> bool {
    outer.file == inner.file && outer.start <= inner.start && inner.end <= outer.end
}

impl Names {
    pub fn new(files: &Files) -> Self {
        let mut names = Self::default();
        let items = || files.parsed.iter().flat_map(|file| &file.tree.items);
        items().for_each(|item| names.declare_item(item, None));
        items().for_each(|item| names.link_instances(item));
        items().for_each(|item| names.item(item));
        names
    }

    /// What a bare name means at a place: the innermost declaration, and one in the same file before others.
    pub fn lookup(&self, name: &str, at: Span) -> Option<SymbolId> {
        let visible = self.by_name.get(name)?.iter().copied().filter(|&id| self.is_visible(id, at));
        visible.min_by_key(|&id| {
            (
                self.symbols[id].region.map_or(usize::MAX, |region| region.range().len()),
                self.symbols[id].name.span.file != at.file,
            )
        })
    }

    pub fn is_visible(&self, id: SymbolId, at: Span) -> bool {
        // A file comes after the one that uses it, and cannot see the model's own names.
        let symbol = &self.symbols[id];
        symbol.region.map_or(!symbol.name.span.file.is_main() || at.file.is_main(), |region| holds(region, at))
    }

    /// What a module holds, or the module of an instance.
    pub fn members(&self, owner: SymbolId) -> impl Iterator<Item = SymbolId> {
        let module = self.symbols[owner].module.unwrap_or(owner);
        (module + 1..self.symbols.len()).take_while(move |&id| self.symbols[id].parent == Some(module))
    }

    pub fn member(&self, owner: SymbolId, name: &str) -> Option<SymbolId> {
        self.members(owner).find(|&id| self.symbols[id].name.text == name)
    }

    fn declare(&mut self, name: &Name, kind: Kind, doc: &str, declaration: Span, parent: Option<SymbolId>) {
        let region = parent.map(|parent| self.symbols[parent].declaration);
        self.by_name.entry(name.text.clone()).or_default().push(self.symbols.len());
        self.mentions.push((name.span, self.symbols.len()));
        self.symbols.push(Symbol {
            name: name.clone(),
            kind,
            doc: doc.into(),
            declaration,
            region,
            parent,
            module: None,
        });
    }

    fn declare_local(&mut self, name: &Name, region: Span) {
        self.declare(name, Kind::Local, "", name.span, None);
        self.symbols.last_mut().into_iter().for_each(|symbol| symbol.region = Some(region));
    }

    fn declare_item(&mut self, item: &Item, parent: Option<SymbolId>) {
        let (names, kind) = match &item.kind {
            ItemKind::Param(param) => (vec![&param.name], Kind::Param),
            ItemKind::Let(binding) => (vec![&binding.name], Kind::Let),
            ItemKind::Places(places) => (places.iter().map(|place| &place.declared.name).collect(), Kind::Place),
            ItemKind::Transition(transition) => (vec![&transition.declared.name], Kind::Transition),
            ItemKind::Level(level) => (vec![&level.declared.name], Kind::Place),
            ItemKind::Token(token) => (vec![&token.name], Kind::Token),
            ItemKind::Reward(reward) | ItemKind::Tally(reward) => (vec![&reward.name], Kind::Reward),
            ItemKind::Measure(measure) => (vec![&measure.declared.name], Kind::Measure),
            ItemKind::Module(module) => (vec![&module.name], Kind::Module),
            ItemKind::Instance(instance) => (vec![&instance.declared.name], Kind::Instance),
            ItemKind::Broken(names) => (names.iter().collect(), Kind::Local),
            ItemKind::Use(_)
            | ItemKind::Unit(_)
            | ItemKind::Horizon(_)
            | ItemKind::Expect(_)
            | ItemKind::Assert(..) => return,
        };
        self.incomplete |= kind == Kind::Local;
        names.into_iter().for_each(|name| self.declare(name, kind, &item.doc, item.span, parent));
        if let (ItemKind::Module(module), None) = (&item.kind, parent) {
            let own = Some(self.symbols.len() - 1);
            for parameter in &module.parameters {
                let end = parameter.default.as_ref().map_or(parameter.kind.span, |default| default.span);
                self.declare(&parameter.name, Kind::Parameter, &parameter.doc, parameter.name.span.to(end), own);
            }
            module.items.iter().for_each(|item| self.declare_item(item, own));
        }
    }

    fn link_instances(&mut self, item: &Item) {
        match &item.kind {
            ItemKind::Module(module) => module.items.iter().for_each(|item| self.link_instances(item)),
            ItemKind::Instance(instance) => {
                let find = |name: &Name| self.lookup(&name.text, name.span);
                if let (Some(own), module) = (find(&instance.declared.name), instance.module.plain().and_then(find)) {
                    self.symbols[own].module = module;
                }
            }
            _ => {}
        }
    }

    fn item(&mut self, item: &Item) {
        match &item.kind {
            ItemKind::Param(param) => {
                std::iter::once(&param.value).chain(&param.uncertainty).for_each(|own| self.expr(own))
            }
            ItemKind::Horizon(value) => self.expr(value),
            ItemKind::Let(binding) => {
                binding.parameters.iter().for_each(|name| self.declare_local(name, item.span));
                self.expr(&binding.value);
            }
            ItemKind::Places(places) => places.iter().for_each(|place| {
                let name = place.declared.name.span;
                self.declared(&place.declared, place.initial.as_ref().map_or(name, |initial| initial.span));
                self.paths(place.kind.as_slice());
                self.exprs(&place.initial);
            }),
            ItemKind::Level(level) => {
                self.declared(&level.declared, item.span);
                self.exprs(level.initial.iter().chain(level.range.iter().flatten()).chain(&level.rate));
            }
            ItemKind::Token(token) => self.exprs(token.fields.iter().flat_map(|field| &field.default)),
            ItemKind::Transition(transition) => {
                self.declared(&transition.declared, item.span);
                transition
                    .inputs
                    .iter()
                    .flat_map(|arc| &arc.token)
                    .for_each(|name| self.declare_local(name, item.span));
                self.arcs(transition.inputs.iter().chain(&transition.outputs));
                transition.clauses.iter().for_each(|clause| self.clause(&clause.kind));
            }
            ItemKind::Reward(reward) | ItemKind::Tally(reward) => reward.terms.iter().for_each(|term| {
                self.paths(&term.on);
                self.exprs(&term.when);
                self.expr(&term.value);
            }),
            ItemKind::Measure(measure) => {
                self.declared(&measure.declared, item.span);
                self.exprs(measure.at.iter().chain([&measure.value]));
            }
            ItemKind::Assert(_, condition) => self.expr(condition),
            ItemKind::Expect(own) => {
                self.exprs([&own.subject, &own.value].into_iter().chain(&own.at).chain(&own.within))
            }
            ItemKind::Module(module) => {
                self.exprs(module.parameters.iter().flat_map(|parameter| &parameter.default));
                module.items.iter().for_each(|item| self.item(item));
            }
            ItemKind::Instance(instance) => {
                self.declared(&instance.declared, instance.call);
                self.call(&instance.module, &instance.arguments, instance.call);
            }
            ItemKind::Use(_) | ItemKind::Unit(_) | ItemKind::Broken(_) => {}
        }
    }

    fn clause(&mut self, clause: &ClauseKind) {
        use ClauseKind::*;
        match clause {
            After(value) | When(value) | Priority(value) | Weight(value) | Aged(value) | Phases(value)
            | Order(value) | Speed(value) => self.expr(value),
            Sets(settings) => settings.iter().for_each(|(level, value)| {
                self.path(level);
                self.expr(value);
            }),
            Servers(value) => self.exprs(value),
            Unless(arcs) => self.arcs(arcs.iter()),
            Resets(resets) => resets.iter().for_each(|reset| {
                self.paths(&reset.paths);
                self.exprs(&reset.keeping);
            }),
            Immediate | Memory(_) | Drops(_) => {}
        }
    }

    fn declared(&mut self, declared: &Declared, region: Span) {
        declared.binders.iter().for_each(|binder| self.binder(binder, declared.name.span.to(region)));
    }

    fn binder(&mut self, binder: &Binder, region: Span) {
        self.exprs(binder.parts());
        self.declare_local(&binder.variable, region);
    }

    fn arcs<'t>(&mut self, arcs: impl Iterator<Item = &'t Arc>) {
        for arc in arcs {
            let whole = arc.count.as_ref().map_or(arc.place.span, |count| count.span.to(arc.place.span));
            arc.place.binders.iter().for_each(|binder| self.binder(binder, whole));
            self.exprs(&arc.count);
            self.path(&arc.place);
            for argument in &arc.arguments {
                if let Argument::Positional(value) | Argument::Labelled(_, value) = argument {
                    self.expr(value);
                }
            }
        }
    }

    fn paths(&mut self, paths: &[Path]) {
        for path in paths {
            self.path(path);
        }
    }

    fn path(&mut self, path: &Path) -> Option<SymbolId> {
        let mut found = None;
        for (index, segment) in path.segments.iter().enumerate() {
            let name = &segment.name;
            found = if index == 0 {
                self.lookup(&name.text, name.span)
            } else {
                found.and_then(|owner| self.member(owner, &name.text))
            };
            self.mentions.extend(found.map(|id| (name.span, id)));
            self.exprs(&segment.indices);
        }
        found
    }

    fn call(&mut self, callee: &Path, arguments: &[Argument], span: Span) {
        let is_mixture = callee.plain().is_some_and(|name| name.text == "mixture");
        let mark = self.mentions.len();
        let callee = self.path(callee);
        // A place or a measure may share its name with a built-in function.
        if callee.is_some_and(|id| !matches!(self.symbols[id].kind, Kind::Module | Kind::Let)) {
            self.mentions.truncate(mark);
        }
        for argument in arguments {
            match argument {
                Argument::Positional(value) => self.expr(value),
                Argument::Binder(binder) => self.binder(binder, span),
                Argument::Labelled(label, value) if is_mixture => self.exprs([label, value]),
                Argument::Labelled(label, value) => {
                    if let (ExprKind::Path(path), Some(callee)) = (&label.kind, callee) {
                        self.mentions.extend(
                            path.plain().and_then(|name| Some((name.span, self.argument(callee, &name.text)?))),
                        );
                    }
                    self.expr(value);
                }
            }
        }
    }

    /// A parameter of a module or of a `let`.
    fn argument(&self, callee: SymbolId, name: &str) -> Option<SymbolId> {
        let of_let = || {
            self.by_name
                .get(name)?
                .iter()
                .copied()
                .find(|&id| self.symbols[id].region == Some(self.symbols[callee].declaration))
        };
        self.member(callee, name).or_else(of_let)
    }

    fn exprs<'t>(&mut self, exprs: impl IntoIterator<Item = &'t Expr>) {
        exprs.into_iter().for_each(|expr| self.expr(expr));
    }

    fn expr(&mut self, expr: &Expr) {
        match &expr.kind {
            ExprKind::Tokens(path) | ExprKind::Path(path) => self.paths(std::slice::from_ref(path)),
            ExprKind::Call(callee, arguments) => self.call(callee, arguments, expr.span),
            ExprKind::Group(value)
            | ExprKind::Negate(value)
            | ExprKind::Not(value)
            | ExprKind::Measured { value, .. } => self.expr(value),
            ExprKind::List(elements) => self.exprs(elements),
            ExprKind::Pick(list, indices) => self.exprs(indices.iter().chain([&**list])),
            ExprKind::Binary { left, right, .. } => self.exprs([&**left, right]),
            ExprKind::If { condition, then, otherwise } => self.exprs([&**condition, then, otherwise]),
            ExprKind::Number { .. } | ExprKind::Bool(_) | ExprKind::Text(_) | ExprKind::Invalid => {}
        }
    }
}
