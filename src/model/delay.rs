//! A delay as written: a distribution whose arguments may read the marking.

use std::sync::Arc;

use super::by_age;
use super::tokens::Variable;
use super::{Fault, Formula};
use crate::diagnostic::{Code, Diagnostic};
use crate::dist::Dist;
use crate::expr::{Binary, Expr};
use crate::numeric::exact::snap;
use crate::numeric::short;
use crate::source::Span;

#[derive(Clone, Debug)]
pub struct Delay {
    pub span: Span,
    pub kind: Arc<DelayKind>,
    /// The number of parts, which bounds the work of any walk over it.
    pub size: usize,
    /// The operations that it takes to resolve.
    pub operations: usize,
}

#[derive(Debug)]
pub enum DelayKind {
    /// Reads nothing from the marking.
    Constant(Dist),
    /// `inner` holds the distribution that `shifted` and `truncated` take first.
    Family {
        form: &'static Form,
        inner: Option<Delay>,
        arguments: Vec<Formula>,
    },
    Mixture(Vec<(Formula, Delay)>),
    Hazard(Formula),
    /// The density, and the two ends of its range.
    Density([Formula; 3]),
    If(Formula, Delay, Delay),
}

/// One way to write a family of distributions.
#[derive(Debug)]
pub struct Form {
    pub family: &'static str,
    pub parameters: &'static [Parameter],
    /// Takes arguments that have passed their own rules, and the inner distribution if the family has one.
    build: fn(&[f64], Option<Dist>) -> Result<Dist, &'static str>,
}

#[derive(Debug)]
pub struct Parameter {
    pub name: &'static str,
    /// The power of time in its unit: 1 for a duration, -1 for a rate.
    pub dimension: i32,
    pub default: Option<f64>,
    rule: Rule,
}

#[derive(Clone, Copy, Debug)]
enum Rule {
    Any,
    NotNegative,
    Positive,
    /// Positive, and no more than this.
    UpTo(f64),
    Count,
}

const fn number(name: &'static str, rule: Rule) -> Parameter {
    Parameter { name, dimension: 0, default: None, rule }
}

const fn duration(name: &'static str, rule: Rule) -> Parameter {
    Parameter { dimension: 1, ..number(name, rule) }
}

const fn optional(name: &'static str, default: f64) -> Parameter {
    Parameter { default: Some(default), ..duration(name, Rule::NotNegative) }
}

const RATE: Parameter = Parameter { dimension: -1, ..number("rate", Rule::NotNegative) };
const MEAN: Parameter = duration("mean", Rule::Positive);
const SCALE: Parameter = duration("scale", Rule::Positive);
const SD: Parameter = duration("sd", Rule::NotNegative);
const MIN: Parameter = duration("min", Rule::NotNegative);
const MAX: Parameter = duration("max", Rule::NotNegative);
const SHAPE: Parameter = number("shape", Rule::UpTo(1e5));
const STAGES: Parameter = number("stages", Rule::Count);
const UNORDERED: &str = "its lower end lies above its upper end";

const fn form(
    family: &'static str,
    parameters: &'static [Parameter],
    build: fn(&[f64], Option<Dist>) -> Result<Dist, &'static str>,
) -> Form {
    Form { family, parameters, build }
}

const BY_RATE: Form = form("exponential", &[RATE], |x, _| Ok(Dist::Exponential { rate: x[0] }));

pub static FORMS: [Form; 17] = [
    form("deterministic", &[duration("d", Rule::NotNegative)], |x, _| Ok(Dist::fixed(x[0]))),
    form("uniform", &[duration("a", Rule::NotNegative), duration("b", Rule::NotNegative)], |x, _| {
        bounded(x[0], x[1], |min, max| Dist::Uniform { min, max })
    }),
    form("triangular", &[MIN, duration("mode", Rule::NotNegative), MAX], |x, _| {
        let dist = bounded(x[0], x[2], |min, max| Dist::Triangular { min, mode: snap(x[1]), max })?;
        (snap(x[0])..=snap(x[2])).contains(&snap(x[1])).then_some(dist).ok_or("its mode lies outside its range")
    }),
    BY_RATE,
    form("exponential", &[MEAN], |x, _| gamma(1.0, 1.0 / x[0])),
    form("erlang", &[STAGES, RATE], |x, _| gamma(x[0], x[1])),
    form("erlang", &[STAGES, MEAN], |x, _| gamma(x[0], x[0] / x[1])),
    form("gamma", &[SHAPE, RATE], |x, _| gamma(x[0], x[1])),
    form("gamma", &[SHAPE, SCALE], |x, _| gamma(x[0], 1.0 / x[1])),
    form("weibull", &[SHAPE, SCALE], |x, _| {
        if x[0] == 1.0 { gamma(1.0, 1.0 / x[1]) } else { Ok(Dist::Weibull { shape: x[0], scale: x[1] }) }
    }),
    form("normal", &[duration("mean", Rule::NotNegative), SD], |x, _| {
        Ok(if x[1] == 0.0 { Dist::fixed(x[0]) } else { Dist::Normal { mean: x[0], sd: x[1] } })
    }),
    form("lognormal", &[number("mu", Rule::Any), number("sigma", Rule::NotNegative)], |x, _| lognormal(x[0], x[1])),
    form("lognormal", &[MEAN, SD], |x, _| {
        let variance = (x[1] / x[0]).powi(2).ln_1p();
        lognormal(x[0].ln() - variance / 2.0, variance.sqrt())
    }),
    form("pareto", &[SHAPE, SCALE], |x, _| Ok(Dist::Pareto { shape: x[0], scale: snap(x[1]) })),
    form(
        "beta",
        &[number("a", Rule::UpTo(1e3)), number("b", Rule::UpTo(1e3)), optional("min", 0.0), optional("max", 1.0)],
        |x, _| bounded(x[2], x[3], |min, max| Dist::Beta { a: x[0], b: x[1], min, max }),
    ),
    form("shifted", &[duration("by", Rule::Any)], |x, inner| {
        let inner = inner.ok_or("it has nothing to shift")?;
        (inner.shortest() + snap(x[0]) >= 0.0).then(|| inner.shifted(snap(x[0]))).ok_or("the delay could be negative")
    }),
    form("truncated", &[optional("min", 0.0), optional("max", f64::INFINITY)], |x, inner| {
        let inner = inner.filter(|_| x[0] <= x[1]).ok_or(UNORDERED)?;
        inner.truncated(snap(x[0]), snap(x[1])).ok_or("the delay never lies between `min` and `max`")
    }),
];

/// What is left of a delay at some age. It has no name in the language.
pub static REMAINDER: Form = form("aged", &[duration("age", Rule::NotNegative)], |x, inner| {
    inner.and_then(|inner| inner.after(x[0])).ok_or("its delay cannot last so long")
});

fn bounded(min: f64, max: f64, make: impl Fn(f64, f64) -> Dist) -> Result<Dist, &'static str> {
    match (snap(min), snap(max)) {
        (min, max) if min > max => Err(UNORDERED),
        (min, max) if min == max => Ok(Dist::Fixed(min)),
        (min, max) => Ok(make(min, max)),
    }
}

fn gamma(shape: f64, rate: f64) -> Result<Dist, &'static str> {
    match rate {
        f64::INFINITY => Err("its rate is too large for a number"),
        _ if shape == 1.0 || rate == 0.0 => Ok(Dist::Exponential { rate }),
        _ => Ok(Dist::Gamma { shape, rate }),
    }
}

fn lognormal(mu: f64, sigma: f64) -> Result<Dist, &'static str> {
    match mu.exp() {
        median if !median.is_normal() || !sigma.is_finite() => Err("its median is beyond the range of numbers"),
        median if sigma == 0.0 => Ok(Dist::fixed(median)),
        _ => Ok(Dist::Lognormal { mu, sigma }),
    }
}

impl Form {
    /// Whether a distribution comes before the named arguments.
    pub fn wraps(&self) -> bool {
        matches!(self.family, "shifted" | "truncated" | "aged")
    }

    /// Whether the arguments have only one reading, and so need no names.
    pub fn is_positional(&self) -> bool {
        matches!(self.family, "deterministic" | "uniform")
    }

    /// `weibull(shape:, scale:)`
    pub fn signature(&self) -> String {
        let colon = if self.is_positional() { "" } else { ":" };
        let named = self.parameters.iter().map(|parameter| format!("{}{colon}", parameter.name));
        let parts: Vec<String> = self.wraps().then(|| "D".to_string()).into_iter().chain(named).collect();
        format!("{}({})", self.family, parts.join(", "))
    }

    /// Holds the value of the argument at `span` to the rule of its `parameter`.
    pub fn check(&self, parameter: &Parameter, value: f64, span: Span) -> Result<f64, Fault> {
        let must = match parameter.rule {
            _ if Some(value) == parameter.default => return Ok(value),
            _ if !value.is_finite() => "be a finite number".to_string(),
            Rule::NotNegative if value < 0.0 => "not be negative".to_string(),
            Rule::Positive | Rule::UpTo(_) if value <= 0.0 => "be positive".to_string(),
            Rule::UpTo(limit) if value > limit => format!("be at most {}", short(limit)),
            Rule::Count if !(1.0..=1e5).contains(&value) || value.fract() != 0.0 => {
                "be a whole number from 1 to 100000".to_string()
            }
            _ => return Ok(value),
        };
        let subject = match self.family {
            "deterministic" => "a fixed delay".to_string(),
            "uniform" => "an end of `uniform`".to_string(),
            family => format!("the `{}` of `{family}`", parameter.name),
        };
        let fault = Diagnostic::new(
            Code::OutOfRange,
            format!("{subject} must {must}"),
            span,
            format!("this is {}", short(value)),
        );
        Err(Box::new(fault.hint(match parameter.name {
            "rate" => "a rate is zero or more; a transition with a rate of zero never fires".to_string(),
            "mean" if value == 0.0 => "for no delay at all, write `immediate`".to_string(),
            _ => format!("the form is `{}`", self.signature()),
        })))
    }
}

impl Delay {
    /// Works out at once whatever does not depend on the marking.
    pub fn new(kind: DelayKind, span: Span) -> Result<Self, Fault> {
        let (formulas, parts) = kind.parts();
        let varies = formulas
            .iter()
            .map(|own| &own.expr)
            .any(|own| own.reads_marking() || own.reads_time() || own.reads(|_| true))
            || parts.iter().any(|part| part.constant().is_none());
        let size = parts.iter().fold(1usize, |size, part| size.saturating_add(part.size));
        let own = formulas.iter().map(|formula| formula.expr.size() as usize);
        let operations = own.chain(parts.iter().map(|part| part.operations)).fold(0, usize::saturating_add);
        let delay = Self { span, kind: Arc::new(kind), size, operations: if varies { operations } else { 0 } };
        if varies { Ok(delay) } else { Ok(Self { kind: Arc::new(DelayKind::Constant(delay.resolve(&[])?)), ..delay }) }
    }

    pub fn exponential(rate: Formula) -> Result<Self, Fault> {
        let span = rate.span;
        Self::new(DelayKind::Family { form: &BY_RATE, inner: None, arguments: vec![rate] }, span)
    }

    /// Whether it is sure to be longer than zero.
    pub fn takes_time(&self) -> bool {
        self.is_exponential() || self.constant().is_some_and(|dist| dist.cdf(0.0) == 0.0)
    }

    pub fn constant(&self) -> Option<&Dist> {
        if let DelayKind::Constant(dist) = &*self.kind { Some(dist) } else { None }
    }

    /// The delay with each of its expressions changed.
    pub fn map(&self, change: &dyn Fn(&Expr) -> Expr) -> Result<Self, Fault> {
        let kind = match &*self.kind {
            DelayKind::Constant(_) => return Ok(self.clone()),
            DelayKind::Family { form, inner, arguments } => DelayKind::Family {
                form,
                inner: inner.as_ref().map(|inner| inner.map(change)).transpose()?,
                arguments: arguments.iter().map(|argument| argument.map(change)).collect(),
            },
            DelayKind::Mixture(parts) => {
                let parts = parts.iter().map(|(share, part)| Ok((share.map(change), part.map(change)?)));
                DelayKind::Mixture(parts.collect::<Result<_, Fault>>()?)
            }
            DelayKind::Hazard(rate) => DelayKind::Hazard(rate.map(change)),
            DelayKind::Density(formulas) => DelayKind::Density(formulas.each_ref().map(|own| own.map(change))),
            DelayKind::If(condition, then, otherwise) => match condition.map(change) {
                condition if condition.expr.as_constant() == Some(1.0) => return then.map(change),
                condition if condition.expr.as_constant() == Some(0.0) => return otherwise.map(change),
                condition => DelayKind::If(condition, then.map(change)?, otherwise.map(change)?),
            },
        };
        Self::new(kind, self.span)
    }

    /// Every formula in the delay, however deep.
    pub fn formulas(&self) -> Vec<&Formula> {
        let (own, parts) = self.kind.parts();
        own.into_iter().chain(parts.into_iter().flat_map(Self::formulas)).collect()
    }

    /// Whether the delay is exponential in every marking, and so needs no clock.
    pub fn is_exponential(&self) -> bool {
        match &*self.kind {
            DelayKind::Constant(dist) => matches!(dist, Dist::Exponential { .. }),
            DelayKind::Family { form, .. } => form.family == "exponential",
            DelayKind::If(_, then, otherwise) => then.is_exponential() && otherwise.is_exponential(),
            DelayKind::Mixture(_) | DelayKind::Hazard(_) | DelayKind::Density(_) => false,
        }
    }

    /// The hazard of a delay that is exponential or a `hazard` in every marking. It is undefined for any other, and where
    /// the delay is faulty.
    pub fn hazard(&self) -> Expr {
        match &*self.kind {
            DelayKind::Constant(Dist::Exponential { rate }) => Expr::constant(*rate),
            DelayKind::Constant(Dist::Hazard(hazard)) => hazard.expr().clone(),
            DelayKind::Hazard(rate) => rate.expr.clone(),
            DelayKind::If(condition, a, b) => Expr::choice(condition.expr.clone(), a.hazard(), b.hazard()),
            DelayKind::Family { form, arguments, .. } if self.is_exponential() => {
                let given = || arguments[0].expr.clone();
                let finite = Expr::binary(Binary::Less, given(), Expr::constant(f64::INFINITY));
                let inverse = Expr::binary(Binary::Divide, Expr::constant(1.0), given());
                if form.parameters[0].name == "rate" {
                    given()
                } else {
                    Expr::choice(finite, inverse, Expr::constant(f64::NAN))
                }
            }
            _ => Expr::constant(f64::NAN),
        }
    }

    /// Whether [`Self::hazard`] gives it.
    pub fn is_hazard(&self) -> bool {
        match &*self.kind {
            DelayKind::Hazard(_) | DelayKind::Constant(Dist::Hazard(_)) => true,
            DelayKind::If(_, then, otherwise) => then.is_hazard() && otherwise.is_hazard(),
            _ => self.is_exponential(),
        }
    }

    /// Whether the delay can take one exact value with positive probability, in some marking.
    pub fn may_be_fixed(&self) -> bool {
        match &*self.kind {
            DelayKind::Constant(Dist::Mixture(parts)) => parts.iter().any(|(_, part)| matches!(part, Dist::Fixed(_))),
            DelayKind::Constant(dist) => matches!(dist, Dist::Fixed(_)),
            DelayKind::Family { form, inner: None, .. } => {
                !matches!(form.family, "exponential" | "erlang" | "gamma" | "weibull" | "pareto")
            }
            kind => kind.parts().1.iter().any(|part| part.may_be_fixed()),
        }
    }

    /// Whether it has one fixed length in each marking.
    pub fn is_fixed(&self) -> bool {
        match &*self.kind {
            DelayKind::Constant(dist) => matches!(dist, Dist::Fixed(_)),
            DelayKind::Family { form, .. } => form.family == "deterministic",
            DelayKind::If(_, then, otherwise) => then.is_fixed() && otherwise.is_fixed(),
            _ => false,
        }
    }

    pub fn resolve(&self, tokens: &[u32]) -> Result<Dist, Fault> {
        self.resolve_with(tokens, &|_| f64::NAN)
    }

    /// The same for one that reads the tokens of a firing.
    pub fn resolve_with(&self, tokens: &[u32], read: &dyn Fn(Variable) -> f64) -> Result<Dist, Fault> {
        let eval =
            |formula: &Formula| formula.expr.eval_with(tokens, &|number| Variable::of(number).map_or(f64::NAN, read));
        let filled =
            |formula: &Formula| formula.map(|own| own.replacing(|variable| Some(Expr::constant(read(variable)))));
        match &*self.kind {
            DelayKind::Constant(dist) => Ok(dist.clone()),
            DelayKind::Family { form, inner, arguments } => {
                let mut values = [0.0; 4];
                for ((value, parameter), argument) in values.iter_mut().zip(form.parameters).zip(arguments) {
                    *value = form.check(parameter, eval(argument), argument.span)?;
                }
                let inner = inner.as_ref().map(|inner| inner.resolve_with(tokens, read)).transpose()?;
                (form.build)(&values, inner).map_err(|why| {
                    let given = form
                        .parameters
                        .iter()
                        .zip(values)
                        .map(|(parameter, x)| format!("{} = {}", parameter.name, short(x)));
                    let label = given.collect::<Vec<_>>().join(", ");
                    let fault = Diagnostic::new(
                        Code::OutOfRange,
                        format!("this `{}` is impossible: {why}", form.family),
                        self.span,
                        label,
                    );
                    Box::new(fault.hint(format!("the form is `{}`", form.signature())))
                })
            }
            DelayKind::Mixture(parts) => self.mixture(parts, eval, |part| part.resolve_with(tokens, read)),
            DelayKind::Hazard(rate) => by_age::hazard(&filled(rate), tokens),
            DelayKind::Density(formulas) => by_age::density(&formulas.each_ref().map(filled), tokens),
            DelayKind::If(condition, then, otherwise) => {
                let holds = filled(condition).finite(tokens, || "the condition of a delay".into())? != 0.0;
                if holds { then } else { otherwise }.resolve_with(tokens, read)
            }
        }
    }

    fn mixture(
        &self,
        parts: &[(Formula, Delay)],
        eval: impl Fn(&Formula) -> f64,
        resolve: impl Fn(&Self) -> Result<Dist, Fault>,
    ) -> Result<Dist, Fault> {
        let fault = |message: &str, span, label| {
            let fault =
                Diagnostic::new(Code::OutOfRange, format!("the shares of a `mixture` must {message}"), span, label);
            Box::new(fault.hint("each share is the probability of its part, as in `mixture(0.3: D1, 0.7: D2)`"))
        };
        let mut weighted = Vec::new();
        for (share, part) in parts {
            match eval(share) {
                0.0 => {}
                value if value > 0.0 => weighted.push((value, resolve(part)?)),
                value => return Err(fault("not be negative", share.span, format!("this is {}", short(value)))),
            }
        }
        let total: f64 = weighted.iter().map(|&(share, _)| share).sum();
        let mixed = Dist::mixture(weighted).filter(|_| (total - 1.0).abs() <= 1e-9);
        mixed.ok_or_else(|| fault("add up to 1", self.span, format!("these add up to {}", short(total))))
    }
}

impl DelayKind {
    /// The formulas and the delays directly inside.
    pub fn parts(&self) -> (Vec<&Formula>, Vec<&Delay>) {
        match self {
            Self::Constant(_) => (Vec::new(), Vec::new()),
            Self::Family { inner, arguments, .. } => (arguments.iter().collect(), inner.iter().collect()),
            Self::Mixture(parts) => parts.iter().map(|(share, part)| (share, part)).unzip(),
            Self::Hazard(rate) => (vec![rate], Vec::new()),
            Self::Density(formulas) => (formulas.iter().collect(), Vec::new()),
            Self::If(condition, then, otherwise) => (vec![condition], vec![then, otherwise]),
        }
    }
}
