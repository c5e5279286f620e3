//! `spn fit --data`

use std::path::{Path, PathBuf};

use clap::Args;
use serde::Serialize;

use super::files::{protect, write_as};
use super::flags::Style;
use super::{Exit, Outcome, console};
use crate::compile::{Error, Source};
use crate::data::unit::Unit;
use crate::data::{self, Columns, Contents, Order, lifetimes};
use crate::diagnostic::counted;
use crate::disk::Disk;
use crate::dist::lifetimes::{FAMILIES, Fitted, Lifetimes, Parameter};
use crate::driver::outputs::Inputs;
use crate::numeric::rough;
use crate::report::data::FORMAT;
use crate::report::plot::{self, Chart, Line};
use crate::report::table;
use crate::solve::Point;
use crate::source::read_bytes;
use crate::syntax::given::Given;

/// The most times at which the fits are listed beside the data, and drawn.
const MOST_ROWS: usize = 10;
const MOST_DOTS: usize = 300;

#[derive(Args)]
pub struct DataFlags {
    /// Compare the families on the observed lives in this file
    #[arg(long, value_name = "FILE", conflicts_with_all = ["phases", "set"])]
    data: Option<PathBuf>,
    /// The column of times, unless the file has only one
    #[arg(long, value_name = "COLUMN", requires = "data")]
    time: Option<String>,
    /// The column that marks the lives that had not yet ended
    #[arg(long, value_name = "COLUMN", requires = "data")]
    censored: Option<String>,
    /// The column that marks the lives that had
    #[arg(long, value_name = "COLUMN", requires = "data", conflicts_with = "censored")]
    failed: Option<String>,
    /// The column that says how many lives each row stands for
    #[arg(long, value_name = "COLUMN", requires = "data")]
    count: Option<String>,
    /// The column of the ages from which the lives were watched
    #[arg(long, value_name = "COLUMN", requires = "data")]
    entered: Option<String>,
    /// In place of `--time`: the column of the ages at which they were last seen working
    #[arg(long, value_name = "COLUMN", requires = "data")]
    from: Option<String>,
    /// With `--from`: the column of the ages at which they were found failed
    #[arg(long, value_name = "COLUMN", requires = "data")]
    to: Option<String>,
    /// In place of `--time`: the column of the dates on which they started; the unit is then days by default
    #[arg(long, value_name = "COLUMN", requires = "data")]
    start: Option<String>,
    /// With `--start`: the column of the dates on which they ended, or were last seen
    #[arg(long, value_name = "COLUMN", requires = "data")]
    end: Option<String>,
    /// The order of day and month, if the dates can be read in two ways
    #[arg(long, value_name = "ORDER", requires = "start", value_parser = ["dmy", "mdy"])]
    dates: Option<String>,
    /// Read only the rows for which this holds, such as 'row.tag == "P-101"'
    #[arg(long = "where", value_name = "CONDITION", requires = "data")]
    condition: Option<String>,
    /// The sheet of a workbook [default: the first]
    #[arg(long, value_name = "NAME", requires = "data")]
    sheet: Option<String>,
    /// The decimal mark, if the numbers can be read in two ways
    #[arg(long, value_name = "MARK", requires = "data", value_parser = [".", ","])]
    decimal: Option<String>,
    /// The unit that cells like `90 min` are converted to, and that plain numbers are in
    #[arg(long, value_name = "UNIT", requires = "data", value_parser = |word: &str| Unit::meant(word).ok_or("this is no unit of time"))]
    unit: Option<&'static Unit>,
    /// Also draw each fit's probabilities against Kaplan–Meier's, as SVG
    #[arg(long, value_name = "FILE", requires = "data")]
    plot: Option<PathBuf>,
}

/// Kaplan and Meier's steps, or about so many of them.
fn some_steps(lives: &Lifetimes, most: usize) -> Vec<(f64, [f64; 2])> {
    let steps = lives.product_limit();
    steps.iter().step_by(steps.len().div_ceil(most)).copied().collect()
}

impl DataFlags {
    fn columns(&self) -> Result<Columns<'_>, Error> {
        let Self { time, from, to, start, end, censored, failed, count, entered, .. } = self;
        let [time, from, to, start, end, censored, failed, count, entered] =
            [time, from, to, start, end, censored, failed, count, entered].map(Option::as_deref);
        let columns = Columns { time, from, to, start, end, censored, failed, count, entered };
        columns.conflict().map_or(Ok(columns), |why| Err(Error::usage(why.replace(" `", " `--"))))
    }

    /// The numbers of the rows that a condition picks. The compiler reads it, as it would in a model.
    fn rows_where(&self, condition: &str, path: &Path, unit: Option<&Unit>) -> Result<Vec<u64>, Error> {
        let texts = [
            ("file", Some(path.to_string_lossy().into_owned())),
            ("sheet", self.sheet.clone()),
            ("decimal", self.decimal.clone()),
        ];
        let given: Vec<(String, Given)> =
            texts.into_iter().filter_map(|(name, text)| Some((name.into(), Given::Text(text?)))).collect();
        let params = given.iter().map(|(name, _)| format!("param {name} = \"\";\n"));
        let head: String = params.chain(unit.map(|unit| format!("unit {};\n", unit.name))).collect();
        let arguments: String = given.iter().map(|(name, _)| format!("{name}: {name}, ")).collect();
        let mut source = Source::new("--where", format!("{head}let rows = table({arguments}where: {condition});\n"));
        source.values = given;
        let net = source.compile()?;
        console::show(&net.warnings, &net.sources);
        Ok(net.model.outline.tables.iter().take(1).flat_map(|table| &table.rows).map(|(line, _)| *line).collect())
    }

    pub fn run(&self, format: Style) -> Outcome {
        let path = self.data.clone().unwrap_or_default();
        protect(Inputs::of([&path]), &self.plot)?;
        let contents = read_bytes(&Disk, &path).and_then(|bytes| Contents::of(&bytes, self.sheet.as_deref()));
        let contents = contents.map_err(|why| Error::usage(format!("cannot read `{}`: {why}", path.display())))?;
        let unit = self.unit.or(self.start.as_ref().and(Unit::named("d")));
        if unit != self.unit {
            console::tell("note: the times are in days; `--unit` names another unit");
        }
        let only = self.condition.as_ref().map(|condition| self.rows_where(condition, &path, unit)).transpose()?;
        let decimal = self.decimal.as_ref().and_then(|mark| mark.chars().next());
        let request = data::Request {
            columns: self.columns()?,
            only: only.as_deref(),
            decimal,
            date_order: self.dates.as_deref().and_then(Order::named),
            column_unit: unit,
            model_unit: unit,
        };
        // The reader's hints name the arguments of a model, which are flags here.
        let tell = |level: &str, problem: data::Problem| {
            let hint = problem
                .hint
                .replace("column: ", "--time ")
                .replace("`column:`", "`--time`")
                .replace("decimal: ", "--decimal ");
            let hint = hint
                .replace("unit: ", "--unit ")
                .replace("`unit h;`", "`--unit h`")
                .replace("dates: ", "--dates ")
                .replace("for `censored`", "for `--censored`")
                .replace("such as `", "like `")
                .replace(" as `", " with `--");
            console::tell(&format!("{level} `{}`: {}\n  help: {hint}", path.display(), problem.cause));
        };
        let lives = data::read(&contents, request).and_then(|mut observed| {
            let lives = lifetimes(&mut observed, &request);
            observed.warnings.into_iter().for_each(|warning| tell("warning: in", warning));
            lives
        });
        let Ok(lives) = lives.map_err(|problem| tell("error: cannot use", problem)) else { return Ok(Exit::Faulty) };
        let mut fits = Vec::new();
        for family in &FAMILIES {
            match lives.fit(family) {
                Some(fit) => fits.push(fit),
                None => console::tell(&format!("note: no `{}` is the likeliest for these lives", family.name)),
            }
        }
        fits.sort_by(|a, b| a.aic().total_cmp(&b.aic()));
        match format {
            Style::Text => console::print(&text(&lives, &fits))?,
            Style::Json => console::print_json(&data(&lives, &fits))?,
        }
        self.plot.iter().try_for_each(|path| write_as(path, "svg", &plot::svg(&[chart(&lives, &fits)])))?;
        Ok(Exit::Success)
    }
}

fn columns(rows: Vec<Vec<String>>) -> String {
    let column = |index: usize| rows.iter().map(|row| row[index].clone()).collect();
    table::aligned(&(0..rows[0].len()).map(column).collect::<Vec<Vec<String>>>())
}

fn text(lives: &Lifetimes, fits: &[Fitted]) -> String {
    let mut summary = vec![["family", "AIC", "parameter", "value", "90% interval"].map(String::from).to_vec()];
    for fit in fits {
        for (index, own) in fit.parameters.iter().enumerate() {
            let [family, aic] =
                if index == 0 { [fit.family.into(), format!("{:.1}", fit.aic())] } else { Default::default() };
            summary.push(vec![
                family,
                aic,
                own.name.into(),
                rough(own.value, 5),
                format!("{} to {}", rough(own.low, 3), rough(own.high, 3)),
            ]);
        }
    }
    let mut shares = vec![
        ["failed by", if lives.has_intervals() { "Turnbull" } else { "Kaplan–Meier" }]
            .into_iter()
            .chain(fits.iter().map(|fit| fit.family))
            .map(String::from)
            .collect(),
    ];
    for (time, [_, share]) in some_steps(lives, MOST_ROWS) {
        let fitted = fits.iter().map(|fit| fit.dist.cdf(time));
        shares.push(
            [rough(time, 4)].into_iter().chain([share].into_iter().chain(fitted).map(|own| rough(own, 3))).collect(),
        );
    }
    let [count, failures] = lives.counts();
    format!(
        "{}, and {} still running\n\n{}\n{}\nThe lowest AIC fits best, and a gap under 2 decides nothing.\n",
        counted(failures, "failure"),
        count - failures,
        columns(summary),
        columns(shares)
    )
}

#[derive(Serialize)]
struct Report<'a> {
    format: u32,
    failures: usize,
    censored: usize,
    fits: Vec<FitData<'a>>,
    kaplan_meier: Vec<Step>,
}

#[derive(Serialize)]
struct FitData<'a> {
    family: &'a str,
    distribution: String,
    parameters: &'a [Parameter],
    log_likelihood: f64,
    aic: f64,
}

#[derive(Serialize)]
struct Step {
    t: f64,
    failed: f64,
}

fn data<'a>(lives: &Lifetimes, fits: &'a [Fitted]) -> Report<'a> {
    let fit = |fit: &'a Fitted| FitData {
        family: fit.family,
        distribution: fit.dist.to_string(),
        parameters: &fit.parameters,
        log_likelihood: fit.log_likelihood,
        aic: fit.aic(),
    };
    let steps = lives.product_limit().into_iter().map(|(t, [_, failed])| Step { t, failed });
    let [count, failures] = lives.counts();
    Report {
        format: FORMAT,
        failures,
        censored: count - failures,
        fits: fits.iter().map(fit).collect(),
        kaplan_meier: steps.collect(),
    }
}

fn chart(lives: &Lifetimes, fits: &[Fitted]) -> Chart {
    let middle = |(time, [before, after]): (f64, [f64; 2])| {
        (time, if lives.has_intervals() { after } else { before.midpoint(after) })
    };
    let observed: Vec<(f64, f64)> = some_steps(lives, MOST_DOTS).into_iter().map(middle).collect();
    let line = |name: &str, value: &dyn Fn(f64, f64) -> f64| {
        let point = |&(time, share): &(f64, f64)| (share, Point { time: None, value: value(time, share), error: None });
        Line::new(name, observed.iter().map(point).collect())
    };
    let fitted = fits.iter().map(|fit| line(fit.family, &|time, _| fit.dist.cdf(time)));
    Chart {
        title: "Each fit's probability of failure; a good one follows the data".into(),
        x_label: match lives.has_intervals() {
            true => "plotting position: Turnbull's estimate at the end of each interval".into(),
            false => "plotting position: the middle of each Kaplan–Meier step".into(),
        },
        lines: [line("the data", &|_, share| share)].into_iter().chain(fitted).collect(),
        dots: true,
        is_tail: false,
    }
}
