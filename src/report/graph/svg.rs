//! A graph as SVG, in the usual symbols of stochastic Petri nets.

use unicode_width::UnicodeWidthStr;

use super::place::{Spot, arrange};
use super::{Graph, Link, Node, Symbol, Tip};
use crate::report::markup::escape;

/// The most nodes and links together that are laid out.
pub const MAX_DRAWN: usize = 600;
const LINE: f64 = 13.0;
const DEFINITIONS: &str = "<style>.net{font:12px sans-serif;text-anchor:middle;fill:#222}.net .detail{font-size:10px;fill:#555}\
    .net text{paint-order:stroke;stroke:#fff;stroke-width:3}</style><defs>\
    <marker id='arrow' viewBox='0 0 10 10' refX='10' refY='5' markerWidth='8' markerHeight='8' orient='auto'>\
    <path d='M0 1L10 5L0 9z' fill='#444'/></marker>\
    <marker id='inhibits' viewBox='0 0 10 10' refX='9' refY='5' markerWidth='9' markerHeight='9' orient='auto'>\
    <circle cx='5' cy='5' r='4' fill='#fff' stroke='#444'/></marker></defs>";

fn clipped(text: &str, most: usize) -> String {
    if text.chars().count() > most { text.chars().take(most - 1).chain(['…']).collect() } else { text.into() }
}

impl Node {
    /// Half the symbol's width and height.
    fn reach(&self) -> Spot {
        match self.symbol {
            Symbol::Place(_) => (17.0, 17.0),
            Symbol::Immediate => (2.0, 17.0),
            Symbol::Exponential | Symbol::Fixed | Symbol::General => (7.0, 17.0),
            Symbol::Marking | Symbol::Frontier => (3.5 * clipped(&self.name, 60).width() as f64 + 10.0, 13.0),
            Symbol::Start => (4.0, 4.0),
        }
    }

    fn details(&self) -> impl Iterator<Item = String> {
        self.detail.lines().map(|line| clipped(line, 36))
    }

    /// The room for the symbol and its text.
    fn size(&self) -> Spot {
        let widths =
            self.details().map(|line| 5.0 * line.width() as f64).chain([7.0 * clipped(&self.name, 60).width() as f64]);
        (0.8 * widths.fold(2.0 * self.reach().0, f64::max), 2.0 * self.reach().1 + LINE * self.details().count() as f64)
    }

    /// Where a link from `other` meets the symbol at `centre`.
    fn edge(&self, centre: Spot, other: Spot) -> Spot {
        let ((dx, dy), reach) = ((other.0 - centre.0, other.1 - centre.1), self.reach());
        let (x, y) = (dx.abs() / reach.0, dy.abs() / reach.1);
        let outside =
            if matches!(self.symbol, Symbol::Place(_) | Symbol::Start) { x.hypot(y) } else { x.max(y) }.max(1.0);
        (centre.0 + dx / outside, centre.1 + dy / outside)
    }

    fn draw(&self, (x, y): Spot) -> String {
        let (across, up) = self.reach();
        let bar = |look: &str| {
            format!(
                "<rect x='{}' y='{}' width='{}' height='{}' stroke='#222' {look}/>",
                -across,
                -up,
                2.0 * across,
                2.0 * up
            )
        };
        let ring = "<circle r='17' fill='#fff' stroke='#222' stroke-width='1.3'/>";
        let symbol = match self.symbol {
            Symbol::Place(0) => ring.into(),
            Symbol::Place(1) => format!("{ring}<circle r='4'/>"),
            Symbol::Place(2) => format!("{ring}<circle cx='-6' r='4'/><circle cx='6' r='4'/>"),
            Symbol::Place(tokens) => format!("{ring}<text y='4'>{tokens}</text>"),
            Symbol::Immediate | Symbol::Fixed => bar(""),
            Symbol::Exponential => bar("fill='#fff'"),
            Symbol::General => bar("fill='#aaa'"),
            Symbol::Marking => bar("fill='#fff' rx='9'"),
            Symbol::Frontier => bar("fill='#fff' rx='9' stroke-dasharray='4 3'"),
            Symbol::Start => "<circle r='4'/>".into(),
        };
        let baseline = if matches!(self.symbol, Symbol::Marking | Symbol::Frontier) { 4.0 } else { -up - 5.0 };
        let detail = |(line, text): (u8, String)| {
            format!("<text class='detail' y='{}'>{}</text>", up + LINE * f64::from(line), escape(&text))
        };
        let details: String = (1..).zip(self.details()).map(detail).collect();
        let (title, name) =
            (escape(format!("{}\n{}", self.name, self.detail).trim_end()), escape(&clipped(&self.name, 60)));
        format!(
            "<g transform='translate({x:.0} {y:.0})'><title>{title}</title>{symbol}<text y='{baseline}'>{name}</text>{details}</g>\n"
        )
    }
}

/// A smooth curve through the points, and its label.
fn draw_link(link: &Link, points: &[Spot]) -> (String, String) {
    let at = |index: usize| points[index.min(points.len() - 1)];
    let mut path = format!("M{:.0} {:.0}", at(0).0, at(0).1);
    for index in 0..points.len() - 1 {
        let (before, from, to, after) = (at(index.saturating_sub(1)), at(index), at(index + 1), at(index + 2));
        let length = (to.0 - from.0).hypot(to.1 - from.1);
        let pull = |a: Spot, b: Spot| {
            [b.0 - a.0, b.1 - a.1].map(|part| part * length / 3.0 / (b.0 - a.0).hypot(b.1 - a.1).max(1.0))
        };
        let (out, back) = (pull(before, to), pull(from, after));
        path += &format!(
            "C{:.0} {:.0} {:.0} {:.0} {:.0} {:.0}",
            from.0 + out[0],
            from.1 + out[1],
            to.0 - back[0],
            to.1 - back[1],
            to.0,
            to.1
        );
    }
    let look = match link.tip {
        Tip::Arrow => "marker-end='url(#arrow)'",
        Tip::Inhibits => "marker-end='url(#inhibits)'",
        Tip::Resets => "marker-end='url(#arrow)' stroke-dasharray='4 3'",
    };
    let (x, y) = at(points.len() / 2);
    let label = (!link.label.is_empty())
        .then(|| format!("<text x='{x:.0}' y='{:.0}'>{}</text>\n", y - 4.0, escape(&clipped(&link.label, 30))));
    (format!("<path d='{path}' fill='none' stroke='#444' {look}/>\n"), label.unwrap_or_default())
}

impl Graph {
    /// The centres of the nodes and the routes of the links; `None` if the graph is too large to lay out.
    fn layout(&self, sizes: &[Spot]) -> Option<(Vec<Spot>, Vec<Vec<Spot>>)> {
        let starts = |node: &usize| match self.nodes[*node].symbol {
            Symbol::Place(tokens) => tokens > 0,
            _ => self.links.iter().all(|link| link.to != *node || link.tip != Tip::Arrow),
        };
        let fits = self.nodes.len() + self.links.len() <= MAX_DRAWN;
        fits.then(|| arrange(sizes, &self.links, &(0..sizes.len()).filter(starts).collect::<Vec<_>>()))
    }

    /// A position for each node. A graph too large to lay out gets a grid.
    pub fn centres(&self) -> Vec<Spot> {
        let (count, columns) = (self.nodes.len(), self.nodes.len().isqrt() + 1);
        let grid = || {
            (0..count).map(|node| ((node % columns + 1) as f64 * 100.0, (node / columns + 1) as f64 * 100.0)).collect()
        };
        self.layout(&self.nodes.iter().map(Node::size).collect::<Vec<_>>()).map_or_else(grid, |layout| layout.0)
    }

    /// `None` if the graph is too large to lay out.
    pub fn svg(&self) -> Option<String> {
        let sizes: Vec<Spot> = self.nodes.iter().map(Node::size).collect();
        let (centres, mut routes) = self.layout(&sizes)?;
        for (link, route) in self.links.iter().zip(&mut routes) {
            let (from, to) = (centres[link.from], centres[link.to]);
            if let ([(x, y)], true) = (&route[..], link.from == link.to) {
                *route = vec![(x - 16.0, *y), (x + 16.0, *y)];
            }
            let (second, last_but_one) = (route.first().copied().unwrap_or(to), route.last().copied().unwrap_or(from));
            *route = [
                &[self.nodes[link.from].edge(from, second)],
                &route[..],
                &[self.nodes[link.to].edge(to, last_but_one)],
            ]
            .concat();
        }
        let (links, labels): (String, String) =
            self.links.iter().zip(&routes).map(|(link, route)| draw_link(link, route)).unzip();
        let nodes: String = self.nodes.iter().zip(&centres).map(|(node, &centre)| node.draw(centre)).collect();
        let boxes = centres.iter().zip(&sizes).map(|(centre, size)| (*centre, (0.65 * size.0 + 12.0, size.1 + 10.0)));
        let boxes = boxes.chain(routes.iter().flatten().map(|&point| (point, (30.0, 24.0))));
        let corners = |all: [f64; 4], ((x, y), (across, up)): (Spot, Spot)| {
            [all[0].min(x - across), all[1].min(y - up), all[2].max(x + across), all[3].max(y + up)]
        };
        let first = centres.first().map_or([0.0, 0.0, 1.0, 1.0], |&(x, y)| [x, y, x, y]);
        let [left, top, right, bottom] = boxes.fold(first, corners).map(f64::round);
        let (size, view) = (
            format!("width='{}' height='{}'", right - left, bottom - top),
            format!("{left} {top} {} {}", right - left, bottom - top),
        );
        let paper = format!("<rect x='{left}' y='{top}' {size} fill='#fff'/>");
        Some(format!(
            "<svg xmlns='http://www.w3.org/2000/svg' class='net' {size} viewBox='{view}'>{DEFINITIONS}{paper}\n{links}{nodes}{labels}</svg>\n"
        ))
    }
}
