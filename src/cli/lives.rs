//! `spn fit --data`

use std::path::PathBuf;

use clap::Args;
use serde::Serialize;

use super::files::{protect, write_as};
use super::flags::Style;
use super::{Exit, Outcome, console};
use crate::compile::Error;
use crate::data::unit::Unit;
use crate::data::{self, lifetimes};
use crate::diagnostic::counted;
use crate::disk::Disk;
use crate::dist::lifetimes::{FAMILIES, Fitted, Lifetimes, Parameter};
use crate::driver::outputs::Inputs;
use crate::numeric::rough;
use crate::report::data::FORMAT;
use crate::report::plot::{self, Chart, Line};
use crate::report::table;
use crate::solve::Point;
use crate::source::read_text;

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
    let steps = lives.kaplan_meier();
    steps.iter().step_by(steps.len().div_ceil(most)).copied().collect()
}

impl DataFlags {
    pub fn run(&self, format: Style) -> Outcome {
        let path = self.data.clone().unwrap_or_default();
        protect(Inputs::of([&path]), &self.plot)?;
        let contents =
            read_text(&Disk, &path).map_err(|why| Error::usage(format!("cannot read `{}`: {why}", path.display())))?;
        let beside = self.censored.as_deref().or(self.failed.as_deref());
        let decimal = self.decimal.as_ref().and_then(|mark| mark.chars().next());
        let request = data::Request {
            column: self.time.as_deref(),
            beside,
            decimal,
            column_unit: self.unit,
            model_unit: self.unit,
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
                .replace("as `censored`", "with `--censored`")
                .replace("as `failed`", "with `--failed`");
            console::tell(&format!("{level} `{}`: {}\n  help: {hint}", path.display(), problem.cause));
        };
        let lives = data::read(&contents, request).and_then(|mut observed| {
            let lives = lifetimes(&mut observed, beside.map(|_| self.failed.is_some()));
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
        ["failed by", "Kaplan–Meier"].into_iter().chain(fits.iter().map(|fit| fit.family)).map(String::from).collect(),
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
    let steps = lives.kaplan_meier().into_iter().map(|(t, [_, failed])| Step { t, failed });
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
    let middle = |(time, [before, after]): (f64, [f64; 2])| (time, before.midpoint(after));
    let observed: Vec<(f64, f64)> = some_steps(lives, MOST_DOTS).into_iter().map(middle).collect();
    let line = |name: &str, value: &dyn Fn(f64, f64) -> f64| {
        let point = |&(time, share): &(f64, f64)| (share, Point { time: None, value: value(time, share), error: None });
        Line::new(name, observed.iter().map(point).collect())
    };
    let fitted = fits.iter().map(|fit| line(fit.family, &|time, _| fit.dist.cdf(time)));
    Chart {
        title: "Each fit's probability of failure; a good one follows the data".into(),
        x_label: "plotting position: the middle of each Kaplan–Meier step".into(),
        lines: [line("the data", &|_, share| share)].into_iter().chain(fitted).collect(),
        dots: true,
        is_tail: false,
    }
}
