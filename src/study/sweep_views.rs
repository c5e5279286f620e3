//! A sweep's results for people: as tables and as charts.

use std::collections::{HashMap, HashSet};

use super::grid::quantity;
use super::sweep::{MISSING, Solved, Sweep};
use crate::numeric::short;
use crate::report::plot::{Chart, Line};
use crate::report::table::{self, Column};
use crate::report::units::labelled;
use crate::solve::Point;

/// One row for each point and time.
pub struct Table {
    /// The parameters and the time, each under its heading.
    pub keys: Vec<Column>,
    /// Each measure's heading and values.
    pub measures: Vec<(String, Vec<Point>)>,
}

/// The parameter along a chart's x axis.
struct Across {
    position: usize,
    /// How many values it takes.
    count: usize,
    unit: String,
}

impl Sweep {
    fn measures(&self) -> Vec<&str> {
        let mut seen = HashSet::new();
        let names = self.points.iter().flat_map(|solved| &solved.values).map(|(name, _)| name.as_str());
        names.filter(|name| seen.insert(*name)).collect()
    }

    /// One for the measures over time and one for the others. With `is_brief`, only the last time is kept.
    pub fn tables(&self, is_brief: bool) -> Vec<Table> {
        [true, false].into_iter().filter_map(|is_timed| self.table_of(is_timed, is_brief)).collect()
    }

    fn table_of(&self, is_timed: bool, is_brief: bool) -> Option<Table> {
        let time = is_timed.then(|| labelled("t", self.units.time));
        let mut keys: Vec<Column> = self.parameters.iter().cloned().chain(time).map(|heading| vec![heading]).collect();
        let mut rows = HashMap::new();
        let mut columns: HashMap<&str, HashMap<usize, Point>> = HashMap::new();
        for (number, solved) in self.points.iter().enumerate() {
            let last = solved.values.iter().filter_map(|(_, point)| point.time).reduce(f64::max);
            let is_shown =
                |point: &Point| point.time.is_some() == is_timed && !(is_brief && is_timed && point.time != last);
            for (measure, point) in solved.values.iter().filter(|(_, point)| is_shown(point)) {
                let row = *rows.entry((number, point.time.map(f64::to_bits))).or_insert_with(|| {
                    let cells = solved.settings.iter().cloned().chain(point.time.map(short));
                    keys.iter_mut().zip(cells).for_each(|(column, cell)| column.push(cell));
                    keys[0].len() - 2
                });
                columns.entry(measure).or_default().insert(row, *point);
            }
        }
        let column = |measure: &str| {
            let cells = columns.get(measure)?;
            let points = (0..rows.len()).map(|row| cells.get(&row).copied().unwrap_or(MISSING));
            Some((self.units.heading(measure), points.collect()))
        };
        (!rows.is_empty()).then(|| Table { keys, measures: self.measures().into_iter().filter_map(column).collect() })
    }

    pub fn text(&self, width: usize) -> String {
        let text = |Table { keys, measures }| {
            let columns = measures.iter().map(|(heading, points)| table::values(heading, points));
            table::wrapped(&keys, columns.collect(), width)
        };
        self.tables(false).into_iter().map(text).collect::<Vec<_>>().join("\n")
    }

    /// The parameter with the most values, among those whose values are all numbers of one unit.
    fn across(&self) -> Option<Across> {
        let candidate = |position: usize| {
            let quantities = self.points.iter().map(|solved| quantity(&solved.settings[position]));
            let quantities: Vec<(f64, &str)> = quantities.collect::<Option<_>>()?;
            let &(_, unit) = quantities.first()?;
            let count = quantities.iter().map(|(number, _)| number.to_bits()).collect::<HashSet<_>>().len();
            quantities.iter().all(|(_, own)| *own == unit).then(|| Across { position, count, unit: unit.into() })
        };
        (0..self.parameters.len()).filter_map(candidate).max_by_key(|across| across.count)
    }

    /// Each measure at its last time, against the numeric parameter with the most values.
    pub fn charts(&self) -> Vec<Chart> {
        let across = self.across();
        self.measures().into_iter().map(|measure| self.chart(measure, across.as_ref())).collect()
    }

    fn chart(&self, measure: &str, across: Option<&Across>) -> Chart {
        let position = across.map(|across| across.position);
        let case = |solved: &Solved| {
            let others =
                self.parameters.iter().zip(&solved.settings).enumerate().filter(|(own, _)| Some(*own) != position);
            others.map(|(_, (name, value))| format!("{name} = {value}")).collect::<Vec<_>>().join(", ")
        };
        let mut lines: Vec<Line> = Vec::new();
        let mut numbers = HashMap::new();
        let mut times = Vec::new();
        for solved in &self.points {
            let number = *numbers.entry(case(solved)).or_insert_with_key(|name| {
                lines.push(Line::new(name, Vec::new()));
                lines.len() - 1
            });
            let setting = position.and_then(|position| quantity(&solved.settings[position]));
            let point = solved.last(measure).unwrap_or(MISSING);
            times.extend(point.time);
            lines[number].points.push((setting.map_or(number as f64 + 1.0, |(value, _)| value), point));
        }
        lines.iter_mut().for_each(|line| line.points.sort_by(|(a, _), (b, _)| a.total_cmp(b)));
        times.dedup();
        let at = if let [time] = times[..] { format!(" at {}", self.units.moment(time)) } else { String::new() };
        let x_label = across.map_or("case".into(), |Across { position, unit, .. }| {
            labelled(&self.parameters[*position], Some(&**unit).filter(|unit| !unit.is_empty()))
        });
        Chart { title: self.units.heading(measure) + &at, x_label, lines, is_tail: false, dots: true }
    }
}
