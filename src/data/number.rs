//! Numbers with either decimal mark, and with grouped thousands.

use super::{Problem, problem};

pub fn is_number(cell: &str) -> bool {
    number(cell, '.').or(number(cell, ',')).is_some()
}

/// The one decimal mark that every cell allows. `1,234` allows both, and so does `1.234` if `points_may_group` thousands.
pub fn decimal_mark(cells: &[(u64, &str)], points_may_group: bool) -> Result<char, Problem> {
    let only = |mark: char, other: char| {
        cells.iter().find(|(_, cell)| number(cell, mark).is_some() && number(cell, other).is_none())
    };
    match (only('.', ','), only(',', '.')) {
        (Some(point), Some(comma)) => problem(
            format!(
                "row {} has a decimal point (`{}`) and row {} a decimal comma (`{}`)",
                point.0, point.1, comma.0, comma.1
            ),
            "use one decimal mark throughout",
        ),
        (Some(_), None) => Ok('.'),
        (None, Some(_)) => Ok(','),
        (None, None) => {
            let doubtful = |cell: &str| cell.contains(',') || cell.contains('.') && points_may_group;
            match cells.iter().find(|(_, cell)| is_number(cell) && doubtful(cell)) {
                Some((line, cell)) => problem(
                    format!("in row {line}, `{cell}` could be a decimal or a number of thousands"),
                    "name the decimal mark with `decimal: \".\"` or `decimal: \",\"`",
                ),
                None => Ok('.'),
            }
        }
    }
}

/// Whether it has the form of `11.2020`.
fn is_month_and_year(cell: &str) -> bool {
    cell.split_once('.').is_some_and(|(month, year)| {
        let is_within = |text: &str, range: std::ops::Range<u32>| text.parse().is_ok_and(|own| range.contains(&own));
        month.len() <= 2 && year.len() == 4 && is_within(month, 1..13) && is_within(year, 1950..2100)
    })
}

/// Refuses a column of months such as `11.2020`, and warns of one among numbers that have fewer decimals.
pub fn dates(cells: &[(u64, &str)]) -> Result<Option<Problem>, Problem> {
    let (dates, others): (Vec<_>, Vec<_>) = cells.iter().copied().partition(|(_, cell)| is_month_and_year(cell));
    let Some(&(line, cell)) = dates.first() else { return Ok(None) };
    let cause = format!("row {line} holds `{cell}`, which could be a month and a year");
    let hint = "give durations, and not dates; if it is a number, say so with `decimal: \".\"`";
    let doubt = Problem::new(cause, hint).at(line);
    let is_as_fine = |(_, cell): &(u64, &str)| cell.split_once('.').is_some_and(|(_, decimals)| decimals.len() >= 4);
    if others.is_empty() { Err(doubt) } else { Ok((!others.iter().any(is_as_fine)).then_some(doubt)) }
}

/// A finite number with the given decimal mark, whose whole part may be grouped in threes.
pub fn number(cell: &str, decimal: char) -> Option<f64> {
    let cell = cell.replace('−', "-");
    let unsigned = cell.strip_prefix(['-', '+']).unwrap_or(&cell);
    let (whole, rest) = unsigned.split_at(unsigned.find([decimal, 'e', 'E']).unwrap_or(unsigned.len()));
    let other = if decimal == '.' { ',' } else { '.' };
    let groups: Vec<&str> = whole.split([other, ' ', '\u{a0}', '\u{202f}', '\'', '’']).collect();
    let grouped = (1..=3).contains(&groups[0].len())
        && !groups[0].starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    if groups.len() > 1 && !grouped
        || rest.contains(other)
        || !groups.concat().bytes().all(|byte| byte.is_ascii_digit())
    {
        return None;
    }
    let value: f64 = (groups.concat() + &rest.replace(',', ".")).parse().ok()?;
    Some(if cell.starts_with('-') && value > 0.0 { -value } else { value }).filter(|value| value.is_finite())
}
