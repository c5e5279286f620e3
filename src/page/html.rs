//! Pieces of HTML. Every text that goes in is escaped.

use crate::report::markup::escape;

/// Text in which a pair of backticks marks code.
fn inline(text: &str) -> String {
    if text.matches('`').count() % 2 == 1 {
        return escape(text);
    }
    let piece = |(index, piece): (usize, &str)| match index % 2 {
        0 => escape(piece),
        _ => format!("<code>{}</code>", escape(piece)),
    };
    text.split('`').enumerate().map(piece).collect()
}

/// Nothing if there is no text.
pub fn paragraph(class: &str, text: &str) -> String {
    if text.is_empty() { String::new() } else { format!("<p class='{class}'>{}</p>\n", inline(text)) }
}

/// Nothing if there is no body.
pub fn section(tag: &str, heading: &str, body: &str) -> String {
    if body.is_empty() { String::new() } else { format!("<{tag}>{}</{tag}>\n{body}", inline(heading)) }
}

pub enum Cell {
    /// A name or a number, which stays on one line.
    Plain(String),
    Prose(String),
    /// Prose in which nothing is marked up.
    Text(String),
    Code(String),
    /// A value, which stands out from the error after it.
    Value(String),
    /// A class, and a word.
    Verdict(&'static str, &'static str),
    /// From −1 to 1.
    Bar(f64),
}

impl Cell {
    fn html(&self) -> String {
        match self {
            Self::Plain(text) => format!("<td>{}</td>", escape(text)),
            Self::Prose(text) => format!("<td class='prose'>{}</td>", inline(&text.replace('\n', " "))),
            Self::Text(text) => format!("<td class='prose'>{}</td>", escape(text)),
            Self::Code(text) => format!("<td class='prose'><code>{}</code></td>", escape(text)),
            Self::Value(text) => {
                let (value, error) = text.split_at(text.find(" ±").unwrap_or(text.len()));
                format!("<td class='value'>{}<span class='quiet'>{}</span></td>", escape(value), escape(error))
            }
            Self::Verdict(class, word) => format!("<td class='verdict {class}'>{word}</td>"),
            Self::Bar(share) => format!(
                "<td class='bar'><div style='margin-left: {:.0}%; width: {:.0}%'></div></td>",
                50.0 * (1.0 + share.min(0.0)),
                50.0 * share.abs()
            ),
        }
    }

    fn is_empty(&self) -> bool {
        matches!(self, Self::Plain(text) | Self::Prose(text) | Self::Code(text) if text.is_empty())
    }
}

/// Nothing if there are no rows. A column with nothing in it is left out.
pub fn table(headings: &[&str], rows: impl IntoIterator<Item = Vec<Cell>>) -> String {
    let rows: Vec<Vec<Cell>> = rows.into_iter().collect();
    if rows.is_empty() {
        return String::new();
    }
    let columns: Vec<usize> =
        (0..headings.len()).filter(|&column| rows.iter().any(|row| !row[column].is_empty())).collect();
    let head: String = columns.iter().map(|&column| format!("<th>{}</th>", escape(headings[column]))).collect();
    let line = |row: &Vec<Cell>| {
        format!("<tr>{}</tr>\n", columns.iter().map(|&column| row[column].html()).collect::<String>())
    };
    let body: String = rows.iter().map(line).collect();
    format!("<div class='wide'><table><thead><tr>{head}</tr></thead>\n{body}</table></div>\n")
}

/// Says how many of a `total` are not shown.
pub fn rest(total: usize, shown: usize, noun: &str) -> String {
    let left = total.saturating_sub(shown);
    if left == 0 {
        String::new()
    } else {
        paragraph("quiet", &format!("And {}.", crate::diagnostic::counted(left, noun)))
    }
}
