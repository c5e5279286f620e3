//! Life data: exact, right-censored, interval-censored, left-truncated and grouped.

use super::{Cell, Meaning, Observed, Problem, Request, Row, Sheet, clipped, problem, skipped};
use crate::dist::lifetimes::{Life, Lifetimes};

const MAX_COUNT: f64 = 1e12;
const YES: [&str; 8] = ["1", "yes", "y", "true", "t", "x", "1.0", "1,0"];
const NO: [&str; 8] = ["0", "no", "n", "false", "", "-", "0.0", "0,0"];
const FAILED: [&str; 4] = ["f", "failed", "failure", "fail"];
const RUNNING: [&str; 7] = ["s", "suspended", "suspension", "c", "censored", "running", "survived"];

/// Whether each life had ended; `None` for a row that is skipped. `yes_is_failed` is the sense of the column of marks.
fn endings(observed: &mut Observed, position: usize, yes_is_failed: bool) -> Result<Vec<Option<bool>>, Problem> {
    let rows = &observed.sheet.body;
    let marks: Vec<String> = rows.iter().map(|row| row.cell(position).to_lowercase()).collect();
    let has = |words: &[&str]| marks.iter().any(|mark| words.contains(&mark.as_str()));
    // Beside a `T`, an `F` is false.
    let is_boolean = has(&["t"]);
    let has_words = has(&FAILED) && !has(&["t"]);
    // An empty mark means no, unless other rows spell that out.
    let spells_no = marks.iter().any(|mark| !mark.is_empty() && NO.contains(&mark.as_str()))
        || is_boolean && has(&["f"])
        || yes_is_failed && has(&RUNNING);
    let ending = |(row, mark): (&Row, &String)| match mark.as_str() {
        "f" if is_boolean => Ok(Some(!yes_is_failed)),
        mark if FAILED.contains(&mark) || RUNNING.contains(&mark) => Ok(Some(FAILED.contains(&mark))),
        "" if has_words && !yes_is_failed => {
            problem(format!("row {} has no mark, where others are marked as failed", row.line), "mark it `F` or `S`")
        }
        "" if spells_no => Ok(None),
        mark if YES.contains(&mark) || NO.contains(&mark) => Ok(Some(YES.contains(&mark) == yes_is_failed)),
        _ => {
            let hint = "marks are 1 and 0, yes and no, true and false, or F for failed and S for suspended";
            problem(format!("row {} holds the mark `{}`", row.line, clipped(row.cell(position))), hint)
        }
    };
    let endings: Vec<Option<bool>> = rows.iter().zip(&marks).map(ending).collect::<Result<_, _>>()?;
    let unmarked: Vec<u64> =
        rows.iter().zip(&endings).filter(|(_, own)| own.is_none()).map(|(row, _)| row.line).collect();
    let hint = "mark each row, since an empty cell could mean either where both kinds are spelt out";
    observed.warnings.extend(skipped(&unmarked, "want of a mark", hint));
    if !yes_is_failed && marks.iter().all(String::is_empty) {
        let hint = "mark the parts that had not failed, or leave the column out";
        observed.warnings.push(Problem::new("every mark is empty, so every time is taken for a failure", hint));
    }
    Ok(endings)
}

/// A further column of times, with `None` for an empty cell or an infinite time.
fn times(sheet: &Sheet, column: Option<&str>, request: &Request) -> Result<Vec<Option<f64>>, Problem> {
    let Some(name) = column else { return Ok(vec![None; sheet.body.len()]) };
    let position = sheet.position(name)?;
    let reading = sheet.reading(position, request)?;
    let time = |row: &Row| match row.cell(position).to_lowercase().as_str() {
        "inf" | "infinity" | "∞" => Ok(None),
        _ => sheet.duration(row, position, &reading),
    };
    sheet.body.iter().map(time).collect()
}

fn counts(sheet: &Sheet, request: &Request) -> Result<Vec<f64>, Problem> {
    let Some(name) = request.columns.count else { return Ok(vec![1.0; sheet.body.len()]) };
    let position = sheet.position(name)?;
    let count = |row: &Row| match sheet.cell(row, position, request)? {
        Cell::Number(count) if (0.0..=MAX_COUNT).contains(&count) && count.fract() == 0.0 => Ok(count),
        _ => {
            let cause = format!("row {} holds the count `{}`", row.line, clipped(row.cell(position)));
            Err(Problem::new(cause, "give each row a whole number of lives, zero or more").at(row.line))
        }
    };
    sheet.body.iter().map(count).collect()
}

/// One row's life, or what is wrong with it and a hint. `end` is that of its interval, and `mark` whether it is marked as failed.
fn life(
    [time, entered]: [f64; 2],
    end: Option<Option<f64>>,
    mark: Option<bool>,
) -> Result<Life, (&'static str, &'static str)> {
    let [time, by] = match (end, mark) {
        (Some(Some(end)), _) if end < time => {
            return Err(("holds an interval that ends before it starts", "correct it"));
        }
        (Some(None), Some(true)) => {
            return Err(("is marked as failed, but has no end", "give the time by which it had"));
        }
        (Some(end), Some(false)) => [end.unwrap_or(time), f64::INFINITY],
        (Some(end), _) => [time, end.unwrap_or(f64::INFINITY)],
        (None, Some(false)) => [time, f64::INFINITY],
        (None, _) => [time; 2],
    };
    if by == 0.0 {
        let hint =
            "no life distribution gives that; delete a part that was dead on arrival, or give the time that it ran";
        Err(("holds a failure at time 0", hint))
    } else if entered > time && (end.is_none() || time > 0.0) || entered >= by {
        Err((
            "holds a life that ends no later than it is first watched",
            "give both as ages, counted from when it was new",
        ))
    } else {
        Ok(Life { entered, time: time.max(entered), by })
    }
}

/// The lives in a file.
pub fn lifetimes(observed: &mut Observed, request: &Request) -> Result<Lifetimes, Problem> {
    let columns = request.columns;
    if let Some(&line) = observed.empty.first().filter(|_| columns.end.is_some()) {
        let hint =
            "give a part that still runs the date on which it was last seen, and mark it in a column for `censored`";
        return Err(Problem::new(format!("row {line} lacks a date"), hint).at(line));
    }
    let marks = columns.censored.or(columns.failed).map(|name| observed.sheet.position(name)).transpose()?;
    let endings = marks.map(|position| endings(observed, position, columns.failed.is_some())).transpose()?;
    let sheet = &observed.sheet;
    let (entries, ends) = (times(sheet, columns.entered, request)?, times(sheet, columns.to, request)?);
    let mut lives = Vec::new();
    for (index, (row, count)) in sheet.body.iter().zip(counts(sheet, request)?).enumerate() {
        let mark = endings.as_ref().map(|all| all[index]);
        if mark != Some(None) && count > 0.0 {
            let ages = [observed.durations[index], entries[index].unwrap_or(0.0)];
            let life = life(ages, columns.to.map(|_| ends[index]), mark.flatten());
            let refusal = |(cause, hint)| Problem::new(format!("row {} {cause}", row.line), hint).at(row.line);
            lives.push((life.map_err(refusal)?, count));
        }
    }
    let unnamed = [
        (Meaning::Marks, marks.is_none() && columns.to.is_none()),
        (Meaning::Counts, columns.count.is_none()),
        (Meaning::Entries, columns.entered.is_none()),
    ];
    unnamed.into_iter().filter(|own| own.1).for_each(|(meaning, _)| observed.warn_of_unread(&[meaning]));
    Lifetimes::new(lives).or_else(|why| problem(why, "a fit needs failures, and at least two different times"))
}
