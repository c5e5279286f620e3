//! A picture for Graphviz.

use super::{Graph, Picture, Symbol, Tip};

/// A string in which every character stands for itself.
fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;").replace('\n', "\\n"))
}

impl Picture {
    pub fn dot(&self) -> String {
        let mut text = "digraph {\n    rankdir=LR;\n    forcelabels=true;\n".to_string();
        if !self.notes.is_empty() {
            text += &format!("    label={};\n", quoted(&self.notes.join("\n")));
        }
        let mut first = 0;
        for graph in &self.graphs {
            let body = graph.dot(first);
            text += &match graph.title.as_str() {
                "" => body,
                title => format!("    subgraph cluster{first} {{\n    label={};\n{body}    }}\n", quoted(title)),
            };
            first += graph.nodes.len();
        }
        text + "}\n"
    }
}

impl Graph {
    /// The nodes, numbered from `first`, and the links.
    fn dot(&self, first: usize) -> String {
        let mut text = String::new();
        for (number, node) in (first..).zip(&self.nodes) {
            let label = quoted(&node.text());
            let bar = |width: &str, fill: &str| {
                format!(
                    "shape=box, label=\"\", xlabel={label}, width={width}, height=0.5, style=filled, fillcolor={fill}"
                )
            };
            let look = match node.symbol {
                Symbol::Place(0) => format!("shape=circle, label=\"\", xlabel={label}"),
                Symbol::Place(1) => format!("shape=circle, label=\"●\", xlabel={label}"),
                Symbol::Place(tokens) => format!("shape=circle, label=\"{tokens}\", xlabel={label}"),
                Symbol::Level => format!("shape=doublecircle, label=\"\", xlabel={label}"),
                Symbol::Outside => format!("shape=circle, style=dashed, label=\"\", xlabel={label}"),
                Symbol::Immediate => bar("0.05", "black"),
                Symbol::Exponential => bar("0.2", "white"),
                Symbol::Fixed => bar("0.2", "black"),
                Symbol::General => bar("0.2", "gray"),
                Symbol::Instance => format!("shape=box, label={label}"),
                Symbol::Condition | Symbol::Marking => format!("shape=box, style=rounded, label={label}"),
                Symbol::Frontier => format!("shape=box, style=\"rounded,dashed\", label={label}"),
                Symbol::Start => "shape=point".into(),
            };
            text += &format!("    n{number} [{look}];\n");
        }
        for link in &self.links {
            let look = match link.tip {
                Tip::Arrow => "",
                Tip::Inhibits => ", arrowhead=odot",
                Tip::Resets => ", style=dashed",
                Tip::Shares => ", dir=both",
                Tip::Reads => ", style=dotted",
            };
            text +=
                &format!("    n{} -> n{} [label={}{look}];\n", first + link.from, first + link.to, quoted(&link.label));
        }
        text
    }
}
