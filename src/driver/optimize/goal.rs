//! What is to be optimised, as users write it.

use crate::compile::Net;
use crate::numeric::rough;
use crate::study::grid::{Axis, quantity};
use crate::study::optimum::Domain;

/// A real value is tried with this many digits, so that the one which is reported is the one which was solved.
const DIGITS: usize = 7;
/// A range that spans this factor is searched on a logarithmic scale.
const WIDE: f64 = 100.0;

/// A parameter, and the values that it may have.
#[derive(Clone)]
pub struct Variable {
    pub name: String,
    pub values: Values,
}

#[derive(Clone)]
pub enum Values {
    Between {
        low: f64,
        high: f64,
        unit: String,
    },
    /// Each as a model would write it.
    Listed(Vec<String>),
}

#[derive(Clone)]
pub struct Constraint {
    pub text: String,
    /// The first is to be at most the second, or below it.
    pub sides: [String; 2],
    pub is_strict: bool,
    /// Which of them is written first.
    pub subject: usize,
}

pub struct Goal {
    pub variables: Vec<Variable>,
    pub objective: String,
    pub maximizes: bool,
    pub constraints: Vec<Constraint>,
}

impl Variable {
    /// Reads `30..400`, or whatever a sweep takes.
    pub fn parse(name: String, text: &str) -> Result<Self, String> {
        let ends = text.split_once("..").and_then(|(from, to)| {
            let ((low, unit), (high, other)) = quantity(from).zip(quantity(to.trim_start_matches('=')))?;
            let is_whole = to.starts_with('=') && low.fract() == 0.0 && high.fract() == 0.0;
            (!is_whole).then_some((low, high, unit, other))
        });
        let values = match ends {
            Some((.., unit, other)) if unit != other => return Err("give both ends of a range the same unit".into()),
            Some((low, high, ..)) if low >= high => {
                return Err("a range runs from its lower end to its higher one".into());
            }
            Some((low, high, unit, _)) => Values::Between { low, high, unit: unit.into() },
            None => Values::Listed(Axis::parse(name.clone(), text)?.values),
        };
        Ok(Self { name, values })
    }

    pub fn domain(&self) -> Domain {
        match &self.values {
            Values::Between { .. } => Domain::Real,
            Values::Listed(all) => {
                let numbers: Option<Vec<f64>> = all.iter().map(|own| quantity(own).map(|(number, _)| number)).collect();
                Domain::Whole { count: all.len(), is_ordered: numbers.is_some_and(|own| own.is_sorted()) }
            }
        }
    }

    pub fn setting(&self, coordinate: f64) -> String {
        match &self.values {
            Values::Listed(all) => all[coordinate as usize].clone(),
            &Values::Between { low, high, ref unit } => {
                let is_wide = low > 0.0 && high >= WIDE * low;
                let value = if is_wide { low * (high / low).powf(coordinate) } else { low + (high - low) * coordinate };
                let rounded = rough(value, DIGITS).parse().unwrap_or(value).clamp(low, high);
                format!("{rounded:?} {unit}").trim().into()
            }
        }
    }

    /// The coordinate of the model's own value if that is among the values, and otherwise the middle one.
    pub fn start(&self, net: &Net) -> f64 {
        let param = net.model.params.iter().find(|param| param.name == self.name);
        match (&self.values, param.and_then(|param| param.number)) {
            (Values::Listed(all), number) => {
                let is_own = |own: &String| {
                    param.is_some_and(|param| param.shown == *own) || number.is_some() && own.parse().ok() == number
                };
                all.iter().position(is_own).unwrap_or((all.len() - 1) / 2) as f64
            }
            (&Values::Between { low, high, ref unit }, Some(own)) if unit.is_empty() && (low..=high).contains(&own) => {
                if low > 0.0 && high >= WIDE * low {
                    (own / low).ln() / (high / low).ln()
                } else {
                    (own - low) / (high - low)
                }
            }
            _ => 0.5,
        }
    }

    /// The whole numbers of a range, both ends included.
    pub fn whole(&self) -> Option<Self> {
        let Values::Between { low, high, unit } = &self.values else { return None };
        Self::parse(self.name.clone(), &format!("{}{unit}..={}{unit}", low.ceil(), high.floor())).ok()
    }
}

impl Constraint {
    pub fn parse(text: &str) -> Result<Self, String> {
        let (mut depth, mut is_quoted) = (0, false);
        let mut signs = text.char_indices().filter(|&(_, letter)| {
            is_quoted ^= letter == '"';
            depth += i32::from(!is_quoted && "([".contains(letter)) - i32::from(!is_quoted && ")]".contains(letter));
            depth == 0 && !is_quoted && "<>".contains(letter)
        });
        let (Some((at, sign)), None) = (signs.next(), signs.next()) else {
            return Err("a constraint is one comparison by `<=`, `>=`, `<` or `>`, such as 'avail >= 0.975'".into());
        };
        let (left, right) = (&text[..at], &text[at + 1..]);
        let (is_strict, subject) = (!right.starts_with('='), usize::from(sign == '>'));
        let mut sides = [left, right.trim_start_matches('=')].map(|side| side.trim().to_string());
        sides.rotate_left(subject);
        Ok(Self { text: text.trim().into(), sides, is_strict, subject })
    }
}
