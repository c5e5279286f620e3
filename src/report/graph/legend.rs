//! The key to the symbols that a picture uses, and its notes.

use super::svg::{Panel, link_look};
use super::symbol::{DETAIL_SIZE, LINE, Size, text_width, widest, wrapped};
use super::{Picture, Symbol, Tip};
use crate::report::markup::escape;

const WIDTH: f64 = 680.0;
const ROW: f64 = 24.0;
/// The room for a sample, before its meaning.
const SAMPLE: f64 = 38.0;
const MOST_NOTE_LINES: usize = 12;

const SYMBOLS: [(Symbol, &str); 10] = [
    (Symbol::Place(0), "place, with its initial tokens"),
    (Symbol::Level, "level"),
    (Symbol::Outside, "outside this instance"),
    (Symbol::Immediate, "immediate"),
    (Symbol::Exponential, "exponential delay"),
    (Symbol::Fixed, "fixed delay"),
    (Symbol::General, "other delay"),
    (Symbol::Instance, "instance of a module"),
    (Symbol::Condition, "condition"),
    (Symbol::Frontier, "marking that leads to more"),
];
const TIPS: [(Tip, &str); 4] = [
    (Tip::Inhibits, "inhibits (unless)"),
    (Tip::Resets, "resets a clock"),
    (Tip::Reads, "is read by"),
    (Tip::Shares, "several arcs"),
];

impl Picture {
    /// `None` if there is nothing to explain.
    pub(super) fn legend(&self) -> Option<Panel> {
        let nodes = || self.graphs.iter().flat_map(|graph| &graph.nodes);
        let links = || self.graphs.iter().flat_map(|graph| &graph.links);
        let is_used =
            |symbol| nodes().any(|node| std::mem::discriminant(&node.symbol) == std::mem::discriminant(symbol));
        let symbols = SYMBOLS.iter().filter(|(symbol, _)| is_used(symbol)).map(|(symbol, meaning)| {
            let Size { width, height } = symbol.size();
            (symbol.outline(Size { width: width / 2.0, height: height / 2.0 }), meaning)
        });
        let tips = TIPS.iter().filter(|(tip, _)| links().any(|link| link.tip == *tip));
        let tips = tips.map(|(tip, meaning)| (format!("<path d='M-13 0H13' {}/>", link_look(*tip)), meaning));
        let mut svg = String::new();
        let mut size = Size::default();
        let mut left = WIDTH;
        for (sample, meaning) in symbols.chain(tips) {
            let width = SAMPLE + text_width(meaning, DETAIL_SIZE) + 10.0;
            if left + width > WIDTH {
                left = 0.0;
                size.height += ROW;
            }
            svg += &format!(
                "<g transform='translate({:.0} {})'>{sample}<text class='detail start' x='{}' y='4'>{meaning}</text></g>\n",
                left + SAMPLE / 2.0,
                size.height - ROW / 2.0,
                SAMPLE / 2.0
            );
            left += width;
            size.width = size.width.max(left);
        }
        let mut lines: Vec<String> = self.notes.iter().flat_map(|note| wrapped(note, DETAIL_SIZE, WIDTH)).collect();
        if lines.len() > MOST_NOTE_LINES {
            lines.splice(MOST_NOTE_LINES.., ["…".into()]);
        }
        size.width = size.width.max(widest(&lines, DETAIL_SIZE));
        for line in lines {
            size.height += LINE + 2.0;
            svg += &format!("<text class='detail start' y='{}'>{}</text>\n", size.height, escape(&line));
        }
        (!svg.is_empty()).then(|| Panel { svg: format!("<g class='legend'>{svg}</g>"), size })
    }
}
