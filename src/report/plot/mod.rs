//! Curves with their error bands, as SVG. Pointing at one shows its value; no script is needed.

pub mod pareto;
mod scale;
pub mod timeline;

use super::digits::{READABLE, briefly};
use super::markup::escape;
use crate::diagnostic::counted;
use crate::numeric::rough;
use crate::solve::Point;
use scale::{Extent, Scale};

const WIDTH: f64 = 720.0;
const HEIGHT: f64 = 290.0;
/// The ends of the axes.
const LEFT: f64 = 84.0;
const RIGHT: f64 = 700.0;
const BOTTOM: f64 = 244.0;
const TOP: f64 = 36.0;
const LEGEND_LINE: f64 = 18.0;
const LEGEND_COLUMN: f64 = 310.0;
/// A log axis is for positive values that are all below this and span a decade, or that span `WIDE` decades.
const RARE: f64 = 1e-3;
const WIDE: f64 = 3.0;
/// How much is shown of a curve that rises from zero. Every dot is shown, however small.
const MOST_DECADES: f64 = 12.0;
/// Okabe and Ito's colours, which stay apart for colour-blind readers.
const COLOURS: [&str; 6] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];
/// Each colour is used solid, and then dashed.
const MOST_LINES: usize = 2 * COLOURS.len();
const STYLE: &str = "<style>.chart{font:13px sans-serif;fill:#222}.chart .probe{opacity:0}.chart .probe:hover{opacity:1}\
    .chart .probe text{paint-order:stroke;stroke:#fff;stroke-width:4}</style>";

pub struct Chart {
    pub title: String,
    pub x_label: String,
    pub lines: Vec<Line>,
    /// Whether each point gets a dot. Such a chart is not over time, and either axis may be logarithmic.
    pub dots: bool,
    /// Whether it is the tail of a distribution, which always gets a log axis.
    pub is_tail: bool,
}

pub struct Line {
    /// Empty for a line that needs no entry in the legend.
    pub name: String,
    /// Each with its x, in order.
    pub points: Vec<(f64, Point)>,
    pub spread: Option<Spread>,
}

/// A shaded band around a line that is not the solver's error, such as the range between two percentiles.
pub struct Spread {
    /// What the legend calls it.
    pub name: String,
    /// In order.
    pub ranges: Vec<Range>,
}

#[derive(Clone, Copy)]
pub struct Range {
    pub x: f64,
    pub low: f64,
    pub high: f64,
}

impl Line {
    pub fn new(name: impl Into<String>, points: Vec<(f64, Point)>) -> Self {
        Self { name: name.into(), points, spread: None }
    }

    fn known_points(&self) -> impl Iterator<Item = (f64, Point)> {
        self.points.iter().copied().filter(|(_, point)| point.value.is_finite())
    }

    fn known_ranges(&self) -> impl Iterator<Item = Range> {
        let ranges = self.spread.iter().flat_map(|spread| &spread.ranges).copied();
        ranges.filter(|range| range.low.is_finite() && range.high.is_finite())
    }
}

struct Axes {
    across: Scale,
    up: Scale,
}

impl Axes {
    fn pair(&self, x: f64, value: f64) -> String {
        format!("{:.1},{:.1} ", self.across.pixel(x), self.up.pixel(value))
    }

    /// The corners of a polygon around the ranges.
    fn band(&self, ranges: &[Range]) -> String {
        let highs = ranges.iter().map(|range| self.pair(range.x, range.high));
        highs.chain(ranges.iter().rev().map(|range| self.pair(range.x, range.low))).collect()
    }

    fn draw(&self) -> String {
        let mut svg = String::new();
        for (y, label) in self.up.ticks() {
            svg += &format!(
                "<path d='M{LEFT} {y:.1}H{RIGHT}' stroke='#ddd'/><text x='{}' y='{:.1}' text-anchor='end'>{label}</text>",
                LEFT - 8.0,
                y + 4.0
            );
        }
        for (x, label) in self.across.ticks() {
            svg += &format!(
                "<path d='M{x:.1} {BOTTOM}v5' stroke='#666'/><text x='{x:.1}' y='{}' text-anchor='middle'>{label}</text>",
                BOTTOM + 19.0
            );
        }
        svg + &format!("<path d='M{LEFT} {TOP}V{BOTTOM}H{RIGHT}' fill='none' stroke='#666'/>")
    }
}

fn error(point: Point) -> f64 {
    point.error.unwrap_or(0.0)
}

/// With an ellipsis after the `most` letters.
fn shortened(name: &str, most: usize) -> String {
    name.chars().take(most).chain(name.chars().nth(most).map(|_| '…')).collect()
}

fn colour(line: usize) -> &'static str {
    COLOURS[line % COLOURS.len()]
}

fn pen(line: usize) -> String {
    let dashes = if line < COLOURS.len() { "none" } else { "6 3" };
    format!(
        "fill='none' stroke='{}' stroke-width='1.8' stroke-linejoin='round' stroke-dasharray='{dashes}'",
        colour(line)
    )
}

/// A spread is paler than an error band, and has an edge.
fn shading(line: usize) -> String {
    format!("fill='{0}' fill-opacity='.12' stroke='{0}' stroke-opacity='.5' stroke-width='.7'", colour(line))
}

impl Chart {
    fn shown_lines(&self) -> &[Line] {
        &self.lines[..self.lines.len().min(MOST_LINES)]
    }

    fn points(&self) -> impl Iterator<Item = Point> {
        self.shown_lines().iter().flat_map(Line::known_points).map(|(_, point)| point)
    }

    fn axes(&self) -> Axes {
        let ranges = || self.shown_lines().iter().flat_map(Line::known_ranges);
        let xs = self.shown_lines().iter().flat_map(|line| &line.points).map(|(x, _)| *x);
        let across = Extent::of(xs.chain(ranges().map(|range| range.x)));
        let edges = || ranges().flat_map(|range| [range.low, range.high]);
        let Extent { low, high } = Extent::of(self.points().map(|point| point.value).chain(edges()));
        let clear = self.points().filter(|&point| point.value > error(point)).map(|point| point.value);
        let faintest = Extent::of(clear.chain(edges().filter(|&edge| edge > 0.0))).low;
        let decades = high.log10() - faintest.log10();
        let is_log = low >= 0.0
            && (self.is_tail && decades > 0.0 || high < RARE && decades > 1.0 || self.dots && decades > WIDE);
        // A band far wider than the curve is cut off, so that the curve keeps its shape.
        let margin = self.points().map(error).fold(0.0, f64::max).min((high - low).max(0.05 * high.abs()));
        let up = match is_log {
            true if self.dots => Extent { low: faintest, high },
            true => Extent { low: faintest.max(high / 10f64.powf(MOST_DECADES)), high },
            false if low >= 0.0 && low < 0.4 * high => Extent { low: 0.0, high: high + margin },
            false => Extent { low: low - margin, high: high + margin },
        };
        let spans_decades = self.dots && across.low > 0.0 && across.high >= 100.0 * across.low;
        Axes {
            across: Scale::new(across, Extent { low: LEFT, high: RIGHT }, spans_decades),
            up: Scale::new(up, Extent { low: BOTTOM, high: TOP }, is_log),
        }
    }

    /// The chart, and its height.
    fn draw(&self) -> (String, f64) {
        let axes = self.axes();
        let mut svg =
            format!("<text x='{LEFT}' y='22' font-weight='bold'>{}</text>{}", escape(&self.title), axes.draw());
        svg += &format!(
            "<text x='{}' y='{}' text-anchor='middle'>{}</text>\n",
            LEFT.midpoint(RIGHT),
            BOTTOM + 38.0,
            escape(&self.x_label)
        );
        let lines = || self.shown_lines().iter().enumerate();
        svg.extend(lines().map(|(number, line)| self.curve(number, line, &axes)));
        svg.extend(lines().map(|(number, line)| self.probes(number, line, &axes)));
        let legend = self.legend();
        for (index, (sample, name)) in legend.iter().enumerate() {
            let x = LEFT + LEGEND_COLUMN * (index % 2) as f64;
            let y = HEIGHT + LEGEND_LINE * (index / 2) as f64 + 6.0;
            svg += &format!("<g transform='translate({x} {y})'>{sample}<text x='28' y='4'>{}</text></g>", escape(name));
        }
        let mut height = HEIGHT + LEGEND_LINE * legend.len().div_ceil(2) as f64;
        for note in self.notes(&axes) {
            svg += &format!("<text x='{LEFT}' y='{}' fill='#666'>{note}</text>", height + 10.0);
            height += LEGEND_LINE;
        }
        (svg, height)
    }

    /// A sample and a name for each entry.
    fn legend(&self) -> Vec<(String, &str)> {
        let mut entries = Vec::new();
        for (number, line) in self.shown_lines().iter().enumerate() {
            if !line.name.is_empty() {
                entries.push((format!("<path d='M0 0h22' {}/>", pen(number)), &*line.name));
            }
            if let Some(spread) = &line.spread {
                entries.push((format!("<rect y='-5' width='22' height='10' {}/>", shading(number)), &*spread.name));
            }
        }
        entries
    }

    /// What the chart cannot show.
    fn notes(&self, axes: &Axes) -> Vec<String> {
        let mut notes = Vec::new();
        if self.dots && self.points().any(|point| axes.up.is_too_low(point.value)) {
            notes.push("A hollow dot is zero, or cannot be told from zero.".into());
        }
        let unknown = self.shown_lines().iter().map(|line| line.points.len()).sum::<usize>() - self.points().count();
        if unknown > 0 {
            notes.push(format!("Not drawn: {} with no finite value.", counted(unknown, "point")));
        }
        if self.lines.len() > MOST_LINES {
            notes.push(format!("Not drawn: {}.", counted(self.lines.len() - MOST_LINES, "further line")));
        }
        notes
    }

    /// A curve starts where it comes into view.
    fn shown_points(&self, line: &Line, axes: &Axes) -> Vec<(f64, Point)> {
        line.known_points().skip_while(|(_, point)| !self.dots && axes.up.is_too_low(point.value)).collect()
    }

    /// A line with its bands and its dots.
    fn curve(&self, number: usize, line: &Line, axes: &Axes) -> String {
        let colour = colour(number);
        let points = self.shown_points(line, axes);
        let mut svg = String::new();
        if line.spread.is_some() {
            let corners = axes.band(&line.known_ranges().collect::<Vec<_>>());
            svg += &format!("<polygon class='spread' points='{corners}' {}/>\n", shading(number));
        }
        let range =
            |&(x, point): &(f64, Point)| Range { x, low: point.value - error(point), high: point.value + error(point) };
        let band = axes.band(&points.iter().map(range).collect::<Vec<_>>());
        let middle: String = points.iter().map(|(x, point)| axes.pair(*x, point.value)).collect();
        svg += &format!("<polygon class='band' points='{band}' fill='{colour}' opacity='.25'/>\n");
        svg += &format!("<polyline points='{middle}' {}/>\n", pen(number));
        for (x, point) in points.iter().filter(|_| self.dots) {
            let fill = if axes.up.is_too_low(point.value) { "#fff" } else { colour };
            let centre = format!("cx='{:.1}' cy='{:.1}'", axes.across.pixel(*x), axes.up.pixel(point.value));
            svg += &format!("<circle class='dot' {centre} r='3' fill='{fill}' stroke='{colour}'/>");
        }
        svg
    }

    /// What shows when a line's points are pointed at.
    fn probes(&self, number: usize, line: &Line, axes: &Axes) -> String {
        let points = self.shown_points(line, axes);
        let ranges: Vec<Range> = line.known_ranges().collect();
        let probe = |(index, &(at, point)): (usize, &(f64, Point))| {
            let x = axes.across.pixel(at);
            let centre = format!("cx='{x:.1}' cy='{:.1}'", axes.up.pixel(point.value));
            let halfway =
                |other: usize| points.get(other).map_or(x, |(other, _)| x.midpoint(axes.across.pixel(*other)));
            let area = if self.dots {
                format!("<circle {centre} r='9' fill='transparent'/>")
            } else {
                let from = halfway(index.wrapping_sub(1));
                let width = halfway(index + 1) - from;
                format!(
                    "<rect x='{from:.1}' y='{TOP}' width='{width:.1}' height='{}' fill='transparent'/>",
                    BOTTOM - TOP
                )
            };
            let mut reading = format!("at {}: {}", rough(at, 9), briefly(point, READABLE));
            if let Ok(found) = ranges.binary_search_by(|range| range.x.total_cmp(&at)) {
                reading += &format!(" ({} to {})", rough(ranges[found].low, 3), rough(ranges[found].high, 3));
            }
            format!(
                "<g class='probe'>{area}<g pointer-events='none'><circle {centre} r='4' fill='{}'/>\
                <text x='{RIGHT}' y='22' text-anchor='end'>{reading}</text></g></g>\n",
                colour(number)
            )
        };
        points.iter().enumerate().map(probe).collect()
    }
}

/// The charts, one below the other.
pub fn svg(charts: &[Chart]) -> String {
    let mut body = String::new();
    let mut top = 0.0;
    for (svg, height) in charts.iter().map(Chart::draw) {
        body += &format!("<g class='chart' transform='translate(0 {top})'>{svg}</g>\n");
        top += height;
    }
    let size = format!("width='{WIDTH}' height='{top}'");
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' {size} viewBox='0 0 {WIDTH} {top}'>{STYLE}<rect {size} fill='#fff'/>\n{body}</svg>\n"
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spread_is_shaded_and_the_axis_makes_room_for_it() {
        let points = [0.0, 1.0].map(|x| (x, Point { time: None, value: 2.0, error: Some(0.0) })).to_vec();
        let ranges = vec![Range { x: 0.0, low: 0.0, high: 2.0 }, Range { x: 1.0, low: 1.0, high: 4.0 }];
        let line = Line { spread: Some(Spread { name: "5% < x".into(), ranges }), ..Line::new("", points) };
        let svg = svg(&[Chart {
            title: String::new(),
            x_label: String::new(),
            lines: vec![line],
            dots: false,
            is_tail: false,
        }]);
        assert!(svg.contains("class='spread' points='84.0,140.0 700.0,36.0 700.0,192.0 84.0,244.0 '"), "{svg}");
        assert!(svg.contains("5% &lt; x") && svg.contains("at 1: 2 ± 0 (1 to 4)"));
    }
}
