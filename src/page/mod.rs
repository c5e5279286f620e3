//! One HTML page that needs no network and no script. It leads with the answer.

mod answer;
mod assumptions;
mod html;
mod influence;
mod routes;

use crate::compile::Net;
use crate::diagnostic::counted;
use crate::numeric::{rough, short};
use crate::report::digits::{READABLE, briefly};
use crate::report::graph::{Drawing, Picture};
use crate::report::markup::escape;
use crate::report::plot::{self, Chart};
use crate::report::table::Column;
use crate::report::units::{Units, labelled};
use crate::solve::{Options, Point, Results, Round, Series};
use crate::source::FileId;
use crate::study::best::Best;
use crate::study::importance::Importance;
use crate::study::routes::Routes;
use crate::study::sensitivity::Sensitivity;
use crate::study::sweep::Sweep;
use crate::study::sweep_views::Table;
use crate::suite::Verdict;
use html::{Cell, paragraph, rest, section, table};

/// As many columns of values as fit on a sheet of paper.
const MOST_COLUMNS: usize = 3;
const MOST_SWEEP_ROWS: usize = 500;
/// On a screen, a picture that would have to shrink below this scrolls.
const LEAST_SCALE: f64 = 0.7;

pub struct Page<'a> {
    pub net: &'a Net,
    pub options: &'a Options,
    pub results: &'a Results,
    pub units: Units,
    /// What the reader must know of the results.
    pub notes: Vec<String>,
    pub curves: Vec<Chart>,
    pub tallies: Vec<Chart>,
    /// Each with the name of its measure.
    pub routes: Vec<(String, Routes)>,
    /// One for each expectation, with its value.
    pub verdicts: Vec<(Verdict, Point)>,
    pub sweep: Option<&'a Sweep>,
    pub best: Option<Best<'a>>,
    /// Whether every point of the sweep, if there is one, met the tolerance.
    pub sweep_is_whole: bool,
    pub importance: Importance,
    pub sensitivity: Option<Sensitivity>,
}

impl Page<'_> {
    pub fn html(&self) -> String {
        let file = self.net.sources.file(FileId::default());
        let title = escape(&file.path.file_name().unwrap_or_default().to_string_lossy());
        let notes: String = self.notes.iter().map(|note| paragraph("warning", &format!("Note: {note}"))).collect();
        let sections = [
            ("Results", self.answers()),
            ("Expectations", self.expectations()),
            ("How it was solved", self.methods() + &notes),
            ("Over time", charts(&self.curves) + &self.over_time()),
            ("Distributions", charts(&self.tallies)),
            ("How it comes about", self.routes()),
            ("Sweep", self.sweep()),
            ("What matters most", self.influences()),
            ("Assumptions", self.assumptions()),
            ("The net", self.picture()),
            ("How the result converged", self.convergence()),
            ("Source", format!("<pre>{}</pre>\n", escape(&file.text))),
        ];
        let sections: String = sections.iter().map(|(heading, body)| section("h2", heading, body)).collect();
        format!(
            "<!DOCTYPE html>\n<html lang='en'>\n<meta charset='utf-8'>\n<meta name='viewport' content='width=device-width'>\n\
            <meta http-equiv='Content-Security-Policy' content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
            <title>{title}</title>\n<style>\n{}</style>\n<h1>{title}</h1>\n{}{}{sections}</html>\n",
            include_str!("page.css"),
            self.status(),
            paragraph("", &preface(&file.text)),
        )
    }

    /// As many as a reader needs, or as a close tolerance asks for.
    fn digits(&self) -> i32 {
        READABLE.max(1 - self.options.tolerance.log10().round() as i32)
    }

    fn shown(&self, point: Point) -> String {
        briefly(point, self.digits())
    }

    /// As many tables as the measures need, each starting with the keys.
    fn values(&self, Table { keys, measures }: &Table, most_rows: usize) -> String {
        let count = keys[0].len() - 1;
        let one = |measures: &[(String, Vec<Point>)]| {
            let headings = keys.iter().map(|key| &key[0]).chain(measures.iter().map(|(heading, _)| heading));
            let row = |row: usize| {
                let values = measures.iter().map(|(_, points)| Cell::Value(self.shown(points[row])));
                keys.iter().map(|key| Cell::Plain(key[row + 1].clone())).chain(values).collect()
            };
            table(&headings.map(String::as_str).collect::<Vec<_>>(), (0..count.min(most_rows)).map(row))
        };
        measures.chunks(MOST_COLUMNS).map(one).collect::<String>() + &rest(count, most_rows, "further row")
    }

    fn over_time(&self) -> String {
        let timed: Vec<&Series> = self.results.measures.iter().filter(|series| !series.is_timeless()).collect();
        let Some(first) = timed.first() else { return String::new() };
        let times = first.points.iter().filter_map(|point| point.time).map(short);
        let times: Column = std::iter::once(labelled("t", self.units.time)).chain(times).collect();
        let measures = timed.iter().map(|series| (self.units.heading(&series.name), series.points.clone())).collect();
        self.values(&Table { keys: vec![times], measures }, usize::MAX)
    }

    fn sweep(&self) -> String {
        let Some(sweep) = self.sweep else { return String::new() };
        let best = self.best.as_ref().map(|best| best.text(|point| self.shown(point)));
        let tables: String = sweep.tables(true).iter().map(|own| self.values(own, MOST_SWEEP_ROWS)).collect();
        paragraph("", &best.unwrap_or_default()) + &charts(&sweep.charts()) + &tables
    }

    fn picture(&self) -> String {
        let model = &self.net.model;
        let Some(drawings) = Picture::of_net(model).drawings() else {
            let [places, transitions] =
                [counted(model.places.len(), "place"), counted(model.transitions.len(), "transition")];
            return paragraph("", &format!("With {places} and {transitions}, it is too large to draw."));
        };
        let framed = |Drawing { svg, width }: &Drawing| {
            format!("<div class='wide picture' style='--least: {:.0}px'>{svg}</div>\n", LEAST_SCALE * width)
        };
        drawings.iter().map(framed).collect()
    }

    /// Nothing if one round was enough.
    fn convergence(&self) -> String {
        if self.results.rounds.len() < 2 {
            return String::new();
        }
        let names = self.results.measures.iter().take(MOST_COLUMNS).map(|series| &*series.name);
        let headings: Vec<&str> = ["round", "finest step", "work so far"].into_iter().chain(names).collect();
        let row = |(number, round): (u32, &Round)| {
            let work = if round.stats.runs > 0 {
                format!("{} runs", round.stats.runs)
            } else {
                format!("{} proxels", round.stats.proxels)
            };
            let step = round.stats.step.map(|step| rough(step, 3)).unwrap_or_default();
            let values = round.last.iter().map(|&point| Cell::Value(self.shown(point)));
            [number.to_string(), step, work].map(Cell::Plain).into_iter().chain(values).collect()
        };
        let lead = "Each measure at its last time, after each round. A value with no ± had no error estimate yet.";
        paragraph("quiet", lead) + &table(&headings, (1..).zip(&self.results.rounds).map(row))
    }
}

/// Each apart, so that a page can break between them.
fn charts(charts: &[Chart]) -> String {
    charts.chunks(1).map(plot::svg).collect()
}

/// The comment that a model starts with, unless that documents its first declaration.
fn preface(text: &str) -> String {
    let first = text.lines().find(|line| !line.starts_with("//")).unwrap_or_default();
    let documents_nothing = first.is_empty() || first.starts_with("use ") || first.starts_with("unit ");
    let comments = text.lines().map_while(|line| line.strip_prefix("//"));
    let lines = comments.take_while(|line| documents_nothing || !line.starts_with('/'));
    lines.map(|line| line.trim_start_matches('/').trim()).collect::<Vec<_>>().join(" ")
}
