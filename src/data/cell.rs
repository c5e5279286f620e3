//! What one cell says: a number, a duration such as `1 h 30 min` or `2:30`, or that nothing was observed.

use super::number::{is_number, number};
use super::unit::{HOUR, MINUTE, SECOND, Unit};

/// What people and programs write for a value that they do not have, in lower case and with no points or blanks.
const MISSING: [&str; 18] = [
    "na",
    "n/a",
    "#n/a",
    "<na>",
    "nan",
    "nat",
    "null",
    "nil",
    "none",
    "\\n",
    "missing",
    "unknown",
    "tbd",
    "nd",
    "ka",
    "#nv",
    "notavailable",
    "nodata",
];

/// A number or a reading such as `2:30`, and the unit after it.
pub struct Part<'t> {
    pub numeral: &'t str,
    pub unit: Option<&'static Unit>,
    /// Whether the unit is written `m`, which can also mean months.
    may_be_months: bool,
}

/// How to read what a cell leaves unsaid.
#[derive(Clone, Copy)]
pub struct Reading {
    pub decimal: char,
    /// The unit of the result.
    pub target: Option<&'static Unit>,
    /// The unit of a plain number, if it is not the target.
    pub plain: Option<&'static Unit>,
    /// The unit of the first number in `2:30`, if it can be told.
    pub before_colon: Option<&'static Unit>,
}

pub enum Unreadable {
    NoDuration,
    Negative,
    /// It has a unit, and there is none to convert it to.
    NoTarget,
    HoursOrMinutes,
    MinutesOrMonths,
}

/// A word for a missing value, a dash or a question mark, or a spreadsheet's error such as `#DIV/0!`.
pub fn is_missing(cell: &str) -> bool {
    let word = cell.to_lowercase().replace(['.', ' '], "");
    MISSING.contains(&word.as_str())
        || word.chars().all(|mark| "-–—−?".contains(mark))
        || word.starts_with('#') && word.ends_with(['!', '?'])
}

pub fn is_duration(cell: &str) -> bool {
    parts(cell).is_some()
}

/// The parts from the longest unit to the shortest. `None` if the cell is no duration with either decimal mark.
pub fn parts(cell: &str) -> Option<Vec<Part<'_>>> {
    // ISO 8601 writes `P1DT2H30M`, where an `M` before the `T` is months.
    let iso = cell.strip_prefix('P').map(|rest| rest.split_once('T').unwrap_or((rest, "")));
    let mut parts = match iso {
        Some((days, _)) if days.contains('M') || !cell.ends_with(['D', 'H', 'M', 'S']) => return None,
        Some((days, time)) => {
            let parts = split(days)?.into_iter().chain(split(time)?);
            parts.map(|part| Part { may_be_months: false, ..part }).collect()
        }
        None => split(cell)?,
    };
    // `1h30` leaves out the minutes' unit, and `1 day 02:30` the hours'.
    if let [.., before, last @ Part { unit: None, .. }] = &mut parts[..] {
        last.unit = Some(match last.numeral {
            numeral if numeral.contains(':') => HOUR,
            numeral if numeral.len() == 2 && before.unit == Some(HOUR) => MINUTE,
            _ => return None,
        });
    }
    let descends =
        |pair: &[Part]| pair[1].unit.zip(pair[0].unit).is_some_and(|(next, unit)| next.is_shorter_than(unit));
    (!parts.is_empty() && parts.windows(2).all(descends)).then_some(parts)
}

fn split(mut text: &str) -> Option<Vec<Part<'_>>> {
    let mut parts = Vec::new();
    while !text.is_empty() {
        let is_exponent =
            |at: usize| text[at..].strip_prefix(['e', 'E']).is_some_and(|rest| !rest.starts_with(char::is_alphabetic));
        let word_start = text.char_indices().find(|&(at, letter)| letter.is_alphabetic() && !is_exponent(at));
        let (numeral, rest) = text.split_at(word_start.map_or(text.len(), |(at, _)| at));
        let (word, rest) = rest.split_at(rest.find(|letter: char| !letter.is_alphabetic()).unwrap_or(rest.len()));
        let may_be_months = word.eq_ignore_ascii_case("m");
        let unit = match word {
            "" => None,
            _ if may_be_months => Some(MINUTE),
            _ => Some(Unit::meant(&word.to_lowercase())?),
        };
        let numeral = numeral.trim();
        if !numeral.split(':').all(is_number) {
            return None;
        }
        parts.push(Part { numeral, unit, may_be_months });
        text = rest.trim_start_matches(['.', ',']).trim_start().trim_start_matches("and ");
    }
    Some(parts)
}

impl Part<'_> {
    pub fn is_plain(&self) -> bool {
        self.unit.is_none() && !self.numeral.contains(':')
    }
}

impl Reading {
    pub fn duration(&self, cell: &str) -> Result<f64, Unreadable> {
        let parts = parts(cell).ok_or(Unreadable::NoDuration)?;
        let is_short = |unit: Option<&Unit>| unit.is_some_and(|unit| !HOUR.is_shorter_than(unit));
        let counts_minutes =
            is_short(self.plain.or(self.target)) || parts.iter().any(|part| !part.may_be_months && is_short(part.unit));
        if !counts_minutes && parts.iter().any(|part| part.may_be_months) {
            return Err(Unreadable::MinutesOrMonths);
        }
        let total: f64 = parts.iter().map(|part| self.part(part)).sum::<Result<_, _>>()?;
        if total.is_finite() { Ok(total) } else { Err(Unreadable::NoDuration) }
    }

    fn part(&self, part: &Part) -> Result<f64, Unreadable> {
        if part.numeral.starts_with(['-', '−']) && part.numeral.contains(|digit| ('1'..='9').contains(&digit)) {
            return Err(Unreadable::Negative);
        }
        let field = |text: &str| number(text, self.decimal).ok_or(Unreadable::NoDuration);
        let sixtieths = |text: &str| {
            let has_two_digits = text.bytes().take_while(u8::is_ascii_digit).count() == 2;
            field(text).ok().filter(|&value| has_two_digits && value < 60.0).ok_or(Unreadable::NoDuration)
        };
        // A reading is counted in its last unit, which keeps it exact until it is converted.
        let (value, unit) = match part.numeral.split(':').collect::<Vec<_>>()[..] {
            [only] => (field(only)?, part.unit.or(self.plain)),
            [first, second] => {
                let value = 60.0 * field(first)? + sixtieths(second)?;
                match part.unit.or(self.before_colon) {
                    // Only seconds are written with a fraction.
                    Some(unit) if unit == HOUR && !second.contains(self.decimal) => (value, Some(MINUTE)),
                    Some(unit) if unit == MINUTE => (value, Some(SECOND)),
                    _ if self.target.is_none() => return Err(Unreadable::NoTarget),
                    _ => return Err(Unreadable::HoursOrMinutes),
                }
            }
            [hours, minutes, seconds] if part.unit.is_none_or(|unit| unit == HOUR) => {
                (60.0 * (60.0 * field(hours)? + sixtieths(minutes)?) + sixtieths(seconds)?, Some(SECOND))
            }
            _ => return Err(Unreadable::NoDuration),
        };
        match (unit, self.target) {
            (None, _) => Ok(value),
            (Some(unit), Some(target)) => Ok(unit.convert(value, target)),
            (Some(_), None) => Err(Unreadable::NoTarget),
        }
    }
}
