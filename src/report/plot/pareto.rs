//! A Pareto chart: bars from the greatest to the least, each with its error and with the share of the sum so far.

use super::{STYLE, WIDTH, colour, error, shortened};
use crate::report::digits::briefly;
use crate::report::markup::escape;
use crate::solve::Point;

const MOST_BARS: usize = 15;
const LONGEST_NAME: usize = 26;
const ROW: f64 = 22.0;
const TOP: f64 = 54.0;
/// Where the bars start, and the most room that one takes.
const LEFT: f64 = 200.0;
const ROOM: f64 = 440.0;

/// Of the `parts` that are above zero, which are in falling order. Empty if there are none.
pub fn svg(title: &str, parts: &[(String, Point)]) -> String {
    let parts: Vec<&(String, Point)> =
        parts.iter().filter(|(_, own)| own.value > 0.0 && own.value.is_finite()).collect();
    let Some((_, first)) = parts.first() else { return String::new() };
    let sum: f64 = parts.iter().map(|(_, own)| own.value).sum();
    let x = |value: f64| LEFT + ROOM * (value / (first.value + error(*first).min(first.value))).clamp(0.0, 1.0);
    let mut svg = format!(
        "<text x='10' y='22' font-weight='bold'>{}</text><text x='{}' y='44' text-anchor='end' fill='#666'>share of the sum, so far</text>\n",
        escape(title),
        WIDTH - 10.0
    );
    let (mut y, mut so_far) = (TOP, 0.0);
    for (name, point) in parts.iter().take(MOST_BARS) {
        so_far += point.value;
        svg += &format!(
            "<g><title>{}: {}</title><text x='{}' y='{text}' text-anchor='end'>{}</text>\
            <rect x='{LEFT}' y='{y}' width='{:.1}' height='{}' fill='{}' opacity='.75'/><path d='M{:.1} {}H{:.1}' stroke='#222'/>\
            <text x='{}' y='{text}' text-anchor='end'>{:.0}%</text></g>\n",
            escape(name),
            briefly(*point, 3),
            LEFT - 8.0,
            escape(&shortened(name, LONGEST_NAME)),
            x(point.value) - LEFT,
            ROW - 6.0,
            colour(0),
            x(point.value - error(*point)),
            y + ROW / 2.0 - 3.0,
            x(point.value + error(*point)),
            WIDTH - 10.0,
            100.0 * so_far / sum,
            text = y + 12.0,
        );
        y += ROW;
    }
    let height = y + 6.0;
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' class='chart pareto' role='img' width='{WIDTH}' height='{height}' viewBox='0 0 {WIDTH} {height}'>{STYLE}\n{svg}</svg>\n"
    )
}
