//! Distributions and their arguments.

use std::sync::LazyLock;

use super::arguments::Callee;
use super::value::{Scalar, Type, Value, Want};
use super::{Checked, Checker, Invalid, ScopeId};
use crate::diagnostic::{Code, Diagnostic, join_names};
use crate::dist::Dist;
use crate::expr::Expr;
use crate::model::Formula;
use crate::model::delay::{Delay, DelayKind, FORMS, Form, Parameter};
use crate::model::tokens::Variable;
use crate::numeric::rough;
use crate::source::Span;
use crate::syntax::numerals;
use crate::syntax::tree::{self, Argument};

/// The families that are no row of [`FORMS`].
const IRREGULAR: [&str; 5] = ["mixture", "hazard", "density", "empirical", "fitted"];

pub fn families() -> &'static [&'static str] {
    static ALL: LazyLock<Vec<&str>> = LazyLock::new(|| {
        let mut all: Vec<_> = FORMS.iter().map(|form| form.family).chain(IRREGULAR).collect();
        all.dedup();
        all
    });
    &ALL
}

/// The most parts in one distribution, counting those of the mixtures inside it.
const MAX_PARTS: usize = 1_000;

static AGE: LazyLock<tree::Name> = LazyLock::new(|| tree::Name { text: "age".into(), span: Span::default() });

/// The ways to write a family of distributions.
pub fn forms_hint(family: &str) -> Option<String> {
    let forms: Vec<String> = match family {
        "mixture" => vec!["mixture(0.3: D1, 0.7: D2)".into()],
        "hazard" => vec!["hazard(0.01 + 0.002 * age)".into()],
        "density" => vec!["density(if age < 1 then age else 2 - age, min: 0, max: 2)".into()],
        "empirical" => vec!["empirical(\"repairs.csv\", column: \"hours\")".into(), "empirical(1.5, 2, 4.2)".into()],
        "fitted" => vec!["fitted(weibull, \"lives.csv\", time: \"hours\", censored: \"running\")".into()],
        _ => FORMS.iter().filter(|form| form.family == family).map(Form::signature).collect(),
    };
    (!forms.is_empty()).then(|| format!("write {}", join_names(forms, "or")))
}

pub(super) fn callee<'c>(name: &'c str, parameters: Vec<&'c str>, span: Span) -> Callee<'c> {
    Callee { name, parameters, hint: forms_hint(name).unwrap_or_default(), span }
}

/// The warning for a distribution that had to be scaled to a probability of 1.
fn rescaled(family: &str, dist: &Dist, span: Span) -> Option<Diagnostic> {
    match (family, dist) {
        ("normal", &Dist::Normal { mean, sd }) => {
            let cut = Some(libm::erfc(mean / sd / std::f64::consts::SQRT_2) / 2.0).filter(|&cut| cut > 0.01)?;
            let message = format!("{:.1}% of this `normal` lies below zero", 100.0 * cut);
            let label = format!("cut at zero, its mean is {:.4}", dist.mean());
            let hint = "`lognormal(mean:, sd:)` keeps the mean and the spread that you give it";
            Some(Diagnostic::new(Code::CutNormal, message, span, label).hint(hint))
        }
        ("density", Dist::Density(density)) if (density.integral - 1.0).abs() > 1e-6 => {
            let integral = rough(density.integral, 8);
            let message = format!("this density integrates to {integral}, not to 1");
            let hint = format!("look for a wrong coefficient or end; if the shape is right, divide it by {integral}");
            Some(Diagnostic::new(Code::Unnormalised, message, span, "it is scaled to 1").hint(hint))
        }
        _ => None,
    }
}

impl<'a> Checker<'a> {
    pub(super) fn delay(&mut self, expr: &'a tree::Expr, scope: ScopeId) -> Checked<Delay> {
        let value = self.eval(expr, scope)?;
        self.require_delay(value, expr.span, scope)
    }

    pub(super) fn require_delay(&mut self, value: Value, span: Span, scope: ScopeId) -> Checked<Delay> {
        if let Value::Delay(delay) = value {
            return Ok(delay);
        }
        let mut diagnostic = self.wrong_kind(&value, span, "a distribution");
        let text = self.quote(span);
        if let Some(inside) = text.strip_prefix("exp(") {
            diagnostic =
                diagnostic.hint(format!("`exp` is the function; the distribution is `exponential(rate: {inside}`"));
        } else if matches!(value, Value::Scalar(Scalar { ty: Type::Int | Type::Real, .. })) {
            diagnostic = diagnostic
                .hint(format!("write `deterministic({text})` for a fixed delay, or `exponential(mean: {text})`"));
        }
        self.fail(scope, diagnostic)
    }

    pub(super) fn make_delay(&mut self, kind: DelayKind, span: Span, scope: ScopeId) -> Checked<Delay> {
        if kind.parts().1.iter().map(|part| part.size).sum::<usize>() >= MAX_PARTS {
            let diagnostic = Diagnostic::new(
                Code::Limit,
                format!("this distribution has more than {MAX_PARTS} parts"),
                span,
                "too large",
            );
            return self
                .fail(scope, diagnostic.hint("`empirical` or `hazard` describes an irregular delay more briefly"));
        }
        let delay = Delay::new(kind, span).map_err(|fault| self.report(scope, *fault))?;
        match delay.timed_formula().filter(|_| !delay.is_hazard()) {
            Some(timed) => self.fail(scope, super::time::inside_a_delay(timed.span)),
            None => Ok(delay),
        }
    }

    pub(super) fn family(
        &mut self,
        name: &tree::Name,
        arguments: &'a [Argument],
        span: Span,
        scope: ScopeId,
    ) -> Checked<Delay> {
        let kind = match name.text.as_str() {
            "mixture" => self.mixture(arguments, span, scope),
            "hazard" => self.hazard(arguments, span, scope),
            "density" => self.density(arguments, span, scope),
            "empirical" => self.empirical(arguments, span, scope),
            "fitted" => self.fitted(arguments, span, scope),
            family => self.parametric(family, arguments, span, scope),
        }?;
        let delay = self.make_delay(kind, span, scope)?;
        if let Some(warning) = delay.constant().and_then(|dist| rescaled(&name.text, dist, span)) {
            self.report(scope, warning);
        }
        // Whoever truncates a `normal` has said where it is cut.
        if let Some(inner) = arguments.first().filter(|_| name.text == "truncated") {
            self.diagnostics.retain(|own| own.code != Code::CutNormal || own.span() != inner.span());
        }
        Ok(delay)
    }

    fn parametric(
        &mut self,
        family: &str,
        arguments: &'a [Argument],
        span: Span,
        scope: ScopeId,
    ) -> Checked<DelayKind> {
        let labels: Vec<&str> =
            arguments
                .iter()
                .filter_map(|argument| {
                    if let Argument::Labelled(label, _) = argument { Some(self.quote(label.span)) } else { None }
                })
                .collect();
        let forms = || FORMS.iter().filter(|form| form.family == family);
        let shared = |form: &&Form| form.parameters.iter().filter(|parameter| labels.contains(&parameter.name)).count();
        let form = forms().rev().max_by_key(shared).ok_or(Invalid)?;
        let names = form.parameters.iter().map(|parameter| parameter.name);
        let mut callee = callee(family, form.wraps().then_some("D").into_iter().chain(names).collect(), span);
        if family == "uniform" && labels.iter().any(|label| matches!(*label, "min" | "max")) {
            callee.parameters = vec!["min", "max"];
        }

        let skip = usize::from(form.wraps());
        let mut unnamed = arguments.iter().skip(skip).filter(|argument| matches!(argument, Argument::Positional(_)));
        if let Some(first) = unnamed.next().filter(|_| !form.is_positional()) {
            let span = first.span().to(unnamed.next_back().unwrap_or(first).span());
            let mut diagnostic = Diagnostic::new(
                Code::UnnamedArguments,
                format!("the arguments of `{family}` need names"),
                span,
                "this could be read in more than one way",
            );
            let offset = (span.start - callee.span.start) as usize;
            if let Some(advice) =
                numerals::separators(self.sources.text(callee.span), offset).filter(|_| !labels.is_empty())
            {
                // While a name is missing, what follows the comma may be that argument.
                let is_complete = form.parameters.iter().all(|parameter| labels.contains(&parameter.name));
                diagnostic = if is_complete { advice } else { advice.without_fix() }.add_to(diagnostic, callee.span);
            }
            return self.fail(scope, diagnostic.hint(callee.hint));
        }
        let elsewhere = |label: &&&str| {
            !callee.parameters.contains(label)
                && forms().flat_map(|form| form.parameters).any(|other| other.name == **label)
        };
        if let Some(label) = labels.iter().find(elsewhere) {
            let diagnostic = Diagnostic::new(
                Code::Arguments,
                format!("this mixes two forms of `{family}`"),
                span,
                format!("`{label}` does not go with the other arguments"),
            );
            return self.fail(scope, diagnostic.hint(callee.hint));
        }
        let (given, matched) = self.match_arguments(&callee, arguments, scope);
        matched?;
        let optional = |position: usize| position >= skip && form.parameters[position - skip].default.is_some();
        let missing = (0..given.len()).filter(|&position| given[position].is_none() && !optional(position));
        self.missing_arguments(
            &callee,
            &missing.map(|position| callee.parameters[position]).collect::<Vec<_>>(),
            scope,
        )?;

        let inner = given[..skip].iter().flatten().next().map(|inner| self.delay(inner, scope)).transpose();
        let formula = |(parameter, given): (&Parameter, &Option<&'a tree::Expr>)| match given {
            Some(value) => self.parameter(form, parameter, value, scope),
            None => Ok(Formula::constant(parameter.default.unwrap_or_default(), span)),
        };
        let arguments: Vec<_> = form.parameters.iter().zip(&given[skip..]).map(formula).collect();
        Ok(DelayKind::Family { form, inner: inner?, arguments: arguments.into_iter().collect::<Checked<_>>()? })
    }

    fn parameter(
        &mut self,
        form: &Form,
        parameter: &Parameter,
        value: &'a tree::Expr,
        scope: ScopeId,
    ) -> Checked<Formula> {
        let scalar = self.scalar(value, scope, if parameter.name == "stages" { Want::Whole } else { Want::Number })?;
        let what = if form.is_positional() { "a delay".to_string() } else { format!("`{}`", parameter.name) };
        if let Some(mut diagnostic) =
            self.wrong_dimension(&scalar, value.span, parameter.dimension * self.described, &what)
        {
            let others = FORMS.iter().filter(|other| other.family == form.family && !std::ptr::eq(*other, form));
            if let Some(other) =
                others.flat_map(|other| other.parameters).find(|other| Some(other.dimension) == scalar.dimension)
            {
                diagnostic.hints.insert(0, format!("write `{}: {}`", other.name, self.quote(value.span)));
            }
            return self.fail(scope, diagnostic);
        }
        if scalar.expr.reads_time() && form.family != "exponential" {
            return self.fail(scope, super::time::inside_a_delay(value.span));
        }
        let check = |this: &mut Self, rest| this.of_time_and_marking(rest, value.span, scope);
        let formula = self.reading(Variable::is_token, scalar, value.span, check)?;
        if let Some(constant) = formula.expr.as_constant() {
            form.check(parameter, constant, value.span).map_err(|fault| self.report(scope, *fault))?;
        }
        Ok(formula)
    }

    fn mixture(&mut self, arguments: &'a [Argument], span: Span, scope: ScopeId) -> Checked<DelayKind> {
        let hint = callee("mixture", Vec::new(), span).hint;
        let part = |argument: &'a Argument| {
            let Argument::Labelled(share, part) = argument else {
                let diagnostic = Diagnostic::new(
                    Code::Arguments,
                    "each part of a `mixture` needs a share",
                    argument.span(),
                    "this has none",
                );
                return self.fail(scope, diagnostic.hint(&hint));
            };
            let share = self.scalar(share, scope, Want::Number).and_then(|own| self.of_tokens(own, share.span, scope));
            let part = self.delay(part, scope);
            Ok((share?, part?))
        };
        let parts: Vec<_> = arguments.iter().map(part).collect();
        Ok(DelayKind::Mixture(parts.into_iter().collect::<Checked<_>>()?))
    }

    fn hazard(&mut self, arguments: &'a [Argument], span: Span, scope: ScopeId) -> Checked<DelayKind> {
        let rate = self.required_arguments(&callee("hazard", vec!["rate"], span), arguments, scope)?[0];
        self.by_age(rate, "a hazard", scope).map(DelayKind::Hazard)
    }

    fn density(&mut self, arguments: &'a [Argument], span: Span, scope: ScopeId) -> Checked<DelayKind> {
        let callee = callee("density", vec!["density", "min", "max"], span);
        let (given, matched) = self.match_arguments(&callee, arguments, scope);
        matched?;
        let Some(density) = given[0] else {
            return self.missing_arguments(&callee, &["density"], scope).and(Err(Invalid));
        };
        let mut end = |given: Option<&'a tree::Expr>, default| {
            let Some(end) = given else { return Ok(Formula::constant(default, span)) };
            let scalar = self.scalar(end, scope, Want::Number)?;
            match self.wrong_dimension(&scalar, end.span, 1, "an end of a density") {
                Some(diagnostic) => self.fail(scope, diagnostic),
                None => self.of_tokens(scalar, end.span, scope),
            }
        };
        let min = end(given[1], 0.0);
        let max = end(given[2], f64::INFINITY);
        Ok(DelayKind::Density([self.by_age(density, "a density", scope)?, min?, max?]))
    }

    /// A rate that may read `age`.
    fn by_age(&mut self, rate: &'a tree::Expr, what: &str, scope: ScopeId) -> Checked<Formula> {
        self.spend(200, scope, rate.span)?;
        let inner = self.inner_scope(scope);
        // A coefficient on `age` is usually a bare number, so the unit of anything that reads it cannot be told.
        self.bind(
            inner,
            &AGE,
            Ok(Value::Scalar(Scalar { dimension: None, ..Scalar::new(Expr::variable(0), Type::Real) })),
        );
        let scalar = self.scalar(rate, inner, Want::Number)?;
        match self.wrong_dimension(&scalar, rate.span, -1, what) {
            Some(diagnostic) => self.fail(scope, diagnostic),
            None if scalar.measured => self.of_marking(scalar, rate.span, scope).and(Err(Invalid)),
            None if let Some(&other) = scalar.expr.token_variables().iter().find(|own| !own.is_token()) => {
                self.fail(scope, super::draws::misplaced(other, rate.span))
            }
            None => Ok(Formula { expr: scalar.expr, span: rate.span }),
        }
    }
}
