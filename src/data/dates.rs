//! Durations from two columns of dates. One order of day and month must fit every cell, and no other may.

use jiff::civil::{Date, DateTime, Time};

use super::sheet::Sheet;
use super::table::Row;
use super::unit::SECOND;
use super::{Problem, Request, clipped, problem};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
/// A year of two digits below this is in the 2000s, as POSIX has it.
const PIVOT: i16 = 69;

/// In `03/04/2024`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Order {
    DayFirst,
    MonthFirst,
}

impl Order {
    pub fn named(word: &str) -> Option<Self> {
        [("dmy", Self::DayFirst), ("mdy", Self::MonthFirst)].into_iter().find(|own| own.0 == word).map(|own| own.1)
    }
}

fn date(text: &str, order: Order) -> Option<Date> {
    let fields: Vec<&str> = text.split(['-', '/', '.', ',', ' ']).filter(|field| !field.is_empty()).collect();
    let named = |word: &str| MONTHS.iter().position(|own| word.len() > 2 && own.starts_with(word));
    let [year, month, day] = match fields[..] {
        [only] if only.len() == 8 && only.is_ascii() => [&only[..4], &only[4..6], &only[6..]],
        [year, month, day] if year.len() == 4 && named(year).is_none() => [year, month, day],
        [day, month, year] if named(month).is_some() => [year, month, day],
        [month, day, year] if named(month).is_some() => [year, month, day],
        // `21-03-04` may start with its year as well.
        [_, _, year] if year.len() != 4 && text.contains('-') => return None,
        [day, month, year] if order == Order::DayFirst => [year, month, day],
        [month, day, year] => [year, month, day],
        _ => return None,
    };
    let year = match (year.len(), year.parse::<i16>().ok()?) {
        (2, short) => short + if short < PIVOT { 2000 } else { 1900 },
        (4, full) => full,
        _ => return None,
    };
    Date::new(year, named(month).map(|index| index as i8 + 1).or(month.parse().ok())?, day.parse().ok()?).ok()
}

/// The time of day, and the seconds by which its zone is ahead.
fn time(text: &str) -> Option<(Time, f64)> {
    let (clock, zone) = text.split_at(text.find(['+', '-', 'z', 'a', 'p']).unwrap_or(text.len()));
    let (hours, rest) = clock.trim().split_once(':')?;
    let (hours, ahead) = match (hours.parse::<u8>().ok()?, zone) {
        (hours, "" | "z") => (hours, 0.0),
        (hours @ 1..=12, "am" | "pm") => (hours % 12 + if zone == "pm" { 12 } else { 0 }, 0.0),
        (hours, zone) => {
            let number: i16 = if zone.len() == 3 { format!("{zone}00") } else { zone.replace(':', "") }.parse().ok()?;
            (hours, f64::from(number / 100) * 3600.0 + f64::from(number % 100) * 60.0)
        }
    };
    Some((format!("{hours:02}:{rest}").parse().ok()?, ahead))
}

/// In seconds from some origin.
fn moment(cell: &str, order: Order) -> Option<f64> {
    let cell = cell.to_lowercase();
    let (day, (time, ahead)) = match cell.find(':') {
        Some(colon) => {
            let (day, clock) = cell.split_at(cell[..colon].rfind([' ', 't'])?);
            (day, time(&clock[1..])?)
        }
        None => (cell.as_str(), (Time::midnight(), 0.0)),
    };
    let origin = DateTime::constant(2000, 1, 1, 0, 0, 0, 0);
    Some(date(day, order)?.to_datetime(time).duration_since(origin).as_secs_f64() - ahead)
}

/// For each row of a sheet, the time from its start to its end.
pub fn durations(sheet: &Sheet, positions: [usize; 2], request: &Request) -> Result<Vec<f64>, Problem> {
    let Some(unit) = request.model_unit else {
        let hint = "declare the unit that results are given in, as in `unit h;`";
        return problem("the model has no unit of time to convert the dates to", hint);
    };
    let cells = || sheet.body.iter().flat_map(|row| positions.map(|position| (row.line, row.cell(position))));
    let misfit = |order: Order| cells().find(|(_, cell)| moment(cell, order).is_none());
    let orders = request.date_order.map_or([Order::DayFirst, Order::MonthFirst], |own| [own; 2]);
    let order = match orders.map(misfit) {
        [None, None] => match cells().find(|(_, cell)| moment(cell, orders[0]) != moment(cell, orders[1])) {
            Some((line, cell)) => {
                let cause = format!("in row {line}, `{cell}` could have the day or the month first");
                return Err(Problem::new(cause, "say which, with `dates: \"dmy\"` or `dates: \"mdy\"`").at(line));
            }
            None => orders[0],
        },
        [None, _] => orders[0],
        [_, None] => orders[1],
        [Some(first), Some(second)] => {
            let (line, cell) = first.max(second);
            let hint = "write dates in one way throughout, best like `2024-03-31` or `2024-03-31 14:30`";
            let cause = format!("row {line} holds `{}`, which is no date in the order of the others", clipped(cell));
            return Err(Problem::new(cause, hint).at(line));
        }
    };
    let duration = |row: &Row| match positions.map(|position| moment(row.cell(position), order)) {
        [Some(start), Some(end)] if start <= end => Ok(SECOND.convert(end - start, unit)),
        _ => Err(Problem::new(format!("row {} ends before it starts", row.line), "correct its dates").at(row.line)),
    };
    sheet.body.iter().map(duration).collect()
}

#[cfg(test)]
mod tests {
    use super::{Order, moment};

    #[test]
    fn many_spellings_give_one_moment() {
        let noon = (8856.0 * 24.0 + 14.5) * 3600.0;
        let spellings = [
            "2024-03-31 14:30",
            "2024-03-31T14:30:00Z",
            "2024-03-31T16:30:00+02:00",
            "2024-03-31T11:00:00.000-0330",
            "31.03.2024 14:30:00",
            "31/3/24 2:30 PM",
            "31-Mar-24 14:30",
            "March 31, 2024 2:30pm",
            "20240331 14:30",
        ];
        for cell in spellings {
            assert_eq!(moment(cell, Order::DayFirst), Some(noon), "{cell}");
        }
        for cell in ["3/31/2024", "2023-02-29", "24-03-31", "45000", "31.03.2024 25:00", "é:é", "March"] {
            assert_eq!(moment(cell, Order::DayFirst), None, "{cell}");
        }
    }
}
