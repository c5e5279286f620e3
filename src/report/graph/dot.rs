//! A graph for Graphviz.

use super::{Graph, Symbol, Tip};

/// A string in which every character stands for itself.
fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;").replace('\n', "\\n"))
}

impl Graph {
    pub fn dot(&self) -> String {
        let mut text = "digraph {\n    rankdir=LR;\n    forcelabels=true;\n".to_string();
        for (number, node) in self.nodes.iter().enumerate() {
            let label = quoted(format!("{}\n{}", node.name, node.detail).trim_end());
            let bar = |width: &str, fill: &str| {
                format!(
                    "shape=box, label=\"\", xlabel={label}, width={width}, height=0.5, style=filled, fillcolor={fill}"
                )
            };
            let look = match node.symbol {
                Symbol::Place(0) => format!("shape=circle, label=\"\", xlabel={label}"),
                Symbol::Place(1) => format!("shape=circle, label=\"●\", xlabel={label}"),
                Symbol::Place(tokens) => format!("shape=circle, label=\"{tokens}\", xlabel={label}"),
                Symbol::Immediate => bar("0.05", "black"),
                Symbol::Exponential => bar("0.2", "white"),
                Symbol::Fixed => bar("0.2", "black"),
                Symbol::General => bar("0.2", "gray"),
                Symbol::Marking => format!("shape=box, style=rounded, label={label}"),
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
            };
            text += &format!("    n{} -> n{} [label={}{look}];\n", link.from, link.to, quoted(&link.label));
        }
        text + "}\n"
    }
}
