//! Elasticities: by what share a measure moves when a parameter moves by a small share of itself.
//!
//! Each is extrapolated from central differences over two distances. Its error is their gap, plus what the
//! solver's own errors can do to them. A measure may ripple within those distances, as an average does in a test interval,
//! so the slope over a far shorter one must agree, or else takes its place. A sampled measure's is found by `paired`.

use serde_json::{Value, json};

use super::paired::{self, OFFSETS};
use crate::compile::{Error, Net};
use crate::report::units::at_time;
use crate::report::{data::point_json, table};
use crate::solve::{Monitor, Options, Point, Results};

/// The shorter distance, as a share of the parameter. The later ones are for a value near the end of its range.
const SHARES: [f64; 3] = [0.05, 0.005, 0.0005];
/// The distance that looks for ripples is this many times shorter.
const CLOSER: f64 = 50.0;
/// Noise calls for a longer distance where the measure is sampled.
const SAMPLED_SHARES: [f64; 3] = [0.1, 0.02, 0.002];

pub struct Sensitivity {
    /// For each measure, its name and last time, and the parameters from the most telling to the least.
    rankings: Vec<(String, Vec<(String, Point)>)>,
    pub converged: bool,
}

impl Sensitivity {
    /// `with` compiles the model with one parameter changed. One that must be whole does not compile, and is left out.
    pub fn find(
        net: &Net,
        base: &Results,
        options: &Options,
        monitor: &dyn Monitor,
        with: impl Fn(&str, f64) -> Result<Net, Error>,
    ) -> Self {
        let times = options.report_times(net.model.horizon).unwrap_or_default();
        let options = Options {
            times: Vec::from_iter(times.last().copied()),
            markings: false,
            curves: false,
            check: false,
            ..options.clone()
        };
        let mut found = Self {
            rankings: base.measures.iter().map(|series| (series.name.clone(), Vec::new())).collect(),
            converged: true,
        };
        let exact = net.model.measures.iter().zip(&base.measures).filter(|(_, series)| !series.is_sampled());
        let exact: Vec<&str> = exact.map(|(measure, _)| measure.name.as_str()).collect();
        let params = net
            .model
            .params
            .iter()
            .filter_map(|param| Some((&param.name, param.number.filter(|&value| value != 0.0)?)));
        for (name, value) in params {
            let nets_at = |offsets: &[f64], share: f64| {
                offsets.iter().map(|offset| with(name, value * (1.0 + offset * share)).ok()).collect::<Option<Vec<_>>>()
            };
            let around = |share: f64| Some((share, nets_at(&OFFSETS, share)?));
            let Some((share, nets)) = SHARES.into_iter().find_map(around) else { continue };
            let solve = |net: &Net| {
                let measures: Vec<_> =
                    net.model.measures.iter().filter(|own| exact.contains(&&*own.name)).cloned().collect();
                net.solve_measures(&measures, &options, monitor).ok()
            };
            let solved: Vec<Option<Results>> = nets.iter().map(solve).collect();
            found.converged &= solved.iter().all(|results| results.as_ref().is_some_and(Results::converged));
            let solve_close = |offsets: &[f64]| {
                let nets = (!exact.is_empty()).then(|| nets_at(offsets, share / CLOSER)).flatten();
                nets.iter().flatten().map(solve).collect::<Vec<_>>()
            };
            let mut close = solve_close(&OFFSETS[..2]);
            let wide =
                (exact.len() < base.measures.len()).then(|| SAMPLED_SHARES.into_iter().find_map(around)).flatten();
            for (series, (_, ranking)) in base.measures.iter().zip(&mut found.rankings) {
                let centre = series.points[series.points.len() - 1];
                let point = if let Some((share, nets)) = wide.as_ref().filter(|_| series.is_sampled()) {
                    let point = paired::elasticity(nets, *share, series, &options, monitor);
                    found.converged &= point.is_some();
                    point.unwrap_or(Point { value: f64::NAN, error: None, ..centre })
                } else {
                    let trend = elasticity(centre, &last_points(&solved, &series.name), share);
                    if contradicts(trend, centre, &last_points(&close, &series.name), share / CLOSER) {
                        close.extend(solve_close(&OFFSETS[close.len()..]));
                        elasticity(centre, &last_points(&close, &series.name), share / CLOSER)
                    } else {
                        trend
                    }
                };
                ranking.push((name.clone(), point));
            }
        }
        let size = |point: Point| if point.value.is_nan() { -1.0 } else { point.value.abs() };
        found.rankings.iter_mut().for_each(|ranking| ranking.1.sort_by(|a, b| size(b.1).total_cmp(&size(a.1))));
        found
    }

    pub fn text(&self) -> String {
        let one = |(measure, ranking): &(String, Vec<(String, Point)>)| {
            let at = at_time(ranking.first()?.1.time);
            let (names, points): (Vec<String>, Vec<Point>) = ranking.iter().cloned().unzip();
            let heading = format!("elasticity of {measure}{at}");
            Some(table::aligned(&[[vec!["parameter".into()], names].concat(), table::values(&heading, &points)]))
        };
        let tables: Vec<String> = self.rankings.iter().filter_map(one).collect();
        if tables.is_empty() {
            "the model has no `param` that takes real values other than zero\n".into()
        } else {
            tables.join("\n")
        }
    }

    /// Each measure, parameter and elasticity.
    pub fn rows(&self) -> impl Iterator<Item = (&str, &str, Point)> {
        self.rankings
            .iter()
            .flat_map(|(measure, ranking)| ranking.iter().map(move |(name, point)| (&**measure, &**name, *point)))
    }

    pub fn json(&self) -> Value {
        let row = |(measure, parameter, point)| {
            let mut json = point_json(&point);
            (json["measure"], json["parameter"]) = (json!(measure), json!(parameter));
            json
        };
        self.rows().map(row).collect()
    }
}

/// Another `value` for a parameter, as `--set` takes it. It keeps the parameter's unit, which formulas may rely on.
pub fn setting(net: &Net, name: &str, value: f64) -> String {
    let param = net.model.params.iter().find(|param| param.name == name);
    let unit = param.and_then(|param| param.shown.split_once(' ')).map_or("", |(_, unit)| unit);
    // With an exponent a number is real, so a parameter that must be whole is refused.
    format!("{value:.11e} {unit}")
}

/// A measure's last value in each solution, or none if any lacks it.
fn last_points(solved: &[Option<Results>], measure: &str) -> Vec<Point> {
    let last = |results: &Option<Results>| results.as_ref()?.measure(measure)?.points.last().copied();
    solved.iter().map(last).collect::<Option<_>>().unwrap_or_default()
}

/// Whether the slope between the values `close` on both sides lies outside the error of a `trend`, beyond all noise.
fn contradicts(trend: Point, centre: Point, close: &[Point], share: f64) -> bool {
    let [up, down, ..] = close else { return false };
    let run = 2.0 * share * centre.value;
    let allowed = || Some(trend.error? + (up.error? + down.error?) / run.abs());
    allowed().is_some_and(|allowed| ((up.value - down.value) / run - trend.value).abs() > allowed)
}

/// `around` holds the values at the offsets.
fn elasticity(centre: Point, around: &[Point], share: f64) -> Point {
    let undefined = Point { value: f64::NAN, error: None, ..centre };
    let &[up, down, far_up, far_down] = around else { return undefined };
    let size = centre.value.abs() - centre.error.unwrap_or(0.0);
    let near = (up.value - down.value) / (2.0 * share);
    let far = (far_up.value - far_down.value) / (4.0 * share);
    let value = (4.0 * near - far) / 3.0 / centre.value;
    // At a jump or a kink, the second differences over the two distances disagree.
    let bend = |up: Point, down: Point| up.value - 2.0 * centre.value + down.value;
    let kink = (bend(up, down) - bend(far_up, far_down) / 4.0).abs() / share;
    let error = || {
        let noise = (8.0 * (up.error? + down.error?) + far_up.error? + far_down.error?) / (12.0 * share);
        Some(((near - far).abs() / 3.0 + 2.0 * kink + noise + value.abs() * centre.error?) / size)
    };
    if size > 0.0 && value.is_finite() { Point { value: value + 0.0, error: error(), ..centre } } else { undefined }
}
