//! How a node looks, in the usual symbols of stochastic Petri nets, and how much room it takes.

use unicode_width::UnicodeWidthChar;

use super::{Node, Symbol};
use crate::report::markup::escape;

/// The sizes of the font, as the style sheet has them.
pub const NAME_SIZE: f64 = 12.0;
pub const DETAIL_SIZE: f64 = 10.5;
pub const LINE: f64 = 13.0;
const RADIUS: f64 = 16.0;
/// How far the copy behind a family's symbol is shifted.
const STACKED: f64 = 4.0;
/// Text is wrapped at this width in pixels, and cut short after so many lines. Pointing at a node shows all of it.
const WRAP: f64 = 135.0;
const WRAP_IN_BOX: f64 = 190.0;
const MOST_LINES: usize = 9;
const LONGEST_WORD: usize = 40;

#[derive(Clone, Copy, Default)]
pub struct Size {
    pub width: f64,
    pub height: f64,
}

/// A little more than the width of a text in Helvetica.
pub fn text_width(text: &str, size: f64) -> f64 {
    let ems = |character: char| match character {
        'i' | 'j' | 'l' | 'f' | 't' | 'I' | '.' | ',' | ':' | ';' | '[' | ']' | '/' | ' ' => 0.3,
        'r' | '(' | ')' | '-' => 0.35,
        'm' | 'w' | 'M' | 'W' | '%' | '→' | '…' => 0.95,
        'A'..='Z' => 0.73,
        _ => 0.58 * character.width().unwrap_or(1) as f64,
    };
    size * text.chars().map(ems).sum::<f64>()
}

/// Lines of about `width` pixels at most. They break at blanks, and after an opening bracket.
pub fn wrapped(text: &str, size: f64, width: f64) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    let mut rest = text;
    while !rest.is_empty() {
        // A label stays with its value.
        let breaks = rest.match_indices([' ', '(']).filter(|(at, _)| !rest[..*at].ends_with(':')).map(|(at, _)| at + 1);
        let (word, after) = rest.split_at(breaks.chain([rest.len()]).next().unwrap_or_default());
        let word = match word.char_indices().nth(LONGEST_WORD) {
            Some((end, _)) => format!("{}… ", &word[..end]),
            None => word.into(),
        };
        match lines.last_mut() {
            Some(line) if text_width(line, size) + text_width(word.trim_end(), size) <= width => *line += &word,
            _ => lines.push(word),
        }
        rest = after;
    }
    lines.iter().map(|line| line.trim_end().into()).collect()
}

pub fn widest(lines: &[String], size: f64) -> f64 {
    lines.iter().map(|line| text_width(line, size)).fold(0.0, f64::max)
}

/// Centred lines, with the first baseline at `top`.
pub fn lines_at(lines: &[String], class: &str, top: f64) -> String {
    let line = |(row, text): (u32, &String)| {
        format!("<text class='{class}' y='{}'>{}</text>", top + LINE * f64::from(row), escape(text))
    };
    (0..).zip(lines).map(line).collect()
}

/// A node with its text set in lines.
pub struct Figure<'n> {
    node: &'n Node,
    name: Vec<String>,
    details: Vec<String>,
}

impl Symbol {
    fn holds_its_text(self) -> bool {
        matches!(self, Self::Instance | Self::Condition | Self::Marking | Self::Frontier)
    }

    pub(super) fn is_round(self) -> bool {
        matches!(self, Self::Place(_) | Self::Level | Self::Outside | Self::Start)
    }

    /// Its size with no text in it.
    pub(super) fn size(self) -> Size {
        let (width, height) = match self {
            Self::Start => (8.0, 8.0),
            Self::Immediate => (4.0, 2.0 * RADIUS),
            Self::Exponential | Self::Fixed | Self::General => (14.0, 2.0 * RADIUS),
            _ if self.holds_its_text() => (3.5 * RADIUS, 2.0 * RADIUS),
            _ => (2.0 * RADIUS, 2.0 * RADIUS),
        };
        Size { width, height }
    }

    /// Around the origin, with no tokens.
    pub(super) fn outline(self, Size { width, height }: Size) -> String {
        let look = match self {
            Self::Place(_) | Self::Exponential => "fill='#fff'",
            Self::Level => "fill='#bfdff2' stroke-width='3'",
            Self::Outside => "fill='#fff' stroke-dasharray='4 3'",
            Self::Immediate | Self::Fixed | Self::Start => "",
            Self::General => "fill='#aaa'",
            Self::Instance => "fill='#e8f1f8'",
            Self::Condition => "fill='#fdf6e3' rx='9'",
            Self::Marking => "fill='#fff' rx='9'",
            Self::Frontier => "fill='#fff' rx='9' stroke-dasharray='4 3'",
        };
        if self.is_round() {
            return format!("<circle r='{}' stroke='#222' {look}/>", width / 2.0);
        }
        let corner = format!("x='{}' y='{}'", -width / 2.0, -height / 2.0);
        format!("<rect {corner} width='{width}' height='{height}' stroke='#222' {look}/>")
    }
}

impl<'n> Figure<'n> {
    pub fn new(node: &'n Node) -> Self {
        let width = if node.symbol.holds_its_text() { WRAP_IN_BOX } else { WRAP };
        let set = |texts: &[String], size, width| {
            let mut lines: Vec<String> = texts.iter().flat_map(|text| wrapped(text, size, width)).collect();
            if lines.len() > MOST_LINES {
                lines.splice(MOST_LINES - 1.., ["…".into()]);
            }
            lines
        };
        let name = set(&[node.heading()], NAME_SIZE, WRAP_IN_BOX);
        Self { node, name, details: set(&node.details, DETAIL_SIZE, width) }
    }

    pub fn is_round(&self) -> bool {
        self.node.symbol.is_round()
    }

    fn text_size(&self) -> Size {
        // A box's name is bold.
        let width = (1.1 * widest(&self.name, NAME_SIZE)).max(widest(&self.details, DETAIL_SIZE));
        Size { width: width.ceil(), height: LINE * (self.name.len() + self.details.len()) as f64 }
    }

    pub fn symbol_size(&self) -> Size {
        let text = self.text_size();
        if self.node.symbol.holds_its_text() {
            Size { width: text.width + 16.0, height: text.height + 12.0 }
        } else {
            self.node.symbol.size()
        }
    }

    /// The room for the symbol and its text, with the symbol in the middle.
    pub fn size(&self) -> Size {
        let symbol = self.symbol_size();
        let lines = if self.node.symbol.holds_its_text() { 0 } else { self.name.len().max(self.details.len()) };
        Size {
            width: symbol.width.max(self.text_size().width) + 2.0 * STACKED,
            height: symbol.height + 2.0 * (LINE * lines as f64 + STACKED),
        }
    }

    /// Around the origin.
    pub fn draw(&self) -> String {
        let symbol = self.node.symbol;
        let size = self.symbol_size();
        let mut svg = format!("<title>{}</title>", escape(&self.node.text()));
        let raised = if self.node.count > 1 { STACKED } else { 0.0 };
        if self.node.count > 1 {
            svg += &format!("<g transform='translate({STACKED} -{STACKED})' opacity='.5'>{}</g>", symbol.outline(size));
        }
        svg += &symbol.outline(size);
        svg += &match symbol {
            Symbol::Place(1) => "<circle r='4'/>".into(),
            Symbol::Place(2) => "<circle cx='-6' r='4'/><circle cx='6' r='4'/>".into(),
            Symbol::Place(tokens @ 3..) => format!("<text y='4'>{tokens}</text>"),
            _ => String::new(),
        };
        let name_height = LINE * self.name.len() as f64;
        if symbol.holds_its_text() {
            let top = LINE + 3.0 - size.height / 2.0;
            let class = if self.details.is_empty() { "name" } else { "heading" };
            svg + &lines_at(&self.name, class, top) + &lines_at(&self.details, "detail", top + name_height)
        } else {
            let top = LINE - 5.0 - raised - name_height - size.height / 2.0;
            svg + &lines_at(&self.name, "name", top) + &lines_at(&self.details, "detail", size.height / 2.0 + LINE)
        }
    }
}
