//! Pictures of a net and of its reachability graph.

mod conditions;
mod dot;
mod layers;
mod legend;
mod markings;
mod net;
mod place;
mod route;
mod slot;
mod svg;
mod symbol;
mod tighten;

pub use svg::{Drawing, MAX_DRAWN};

#[derive(Clone, Copy, PartialEq)]
enum Symbol {
    /// With its initial tokens.
    Place(u32),
    /// A place that an instance uses and does not hold.
    Outside,
    Level,
    Immediate,
    Exponential,
    Fixed,
    General,
    Instance,
    Condition,
    Marking,
    /// A marking whose successors are not shown.
    Frontier,
    Start,
}

struct Node {
    symbol: Symbol,
    name: String,
    /// A transition's delay and clauses, or an instance's module and arguments.
    details: Vec<String>,
    /// How many places, transitions or instances it stands for.
    count: usize,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Tip {
    Arrow,
    Inhibits,
    Resets,
    /// A condition or an instance's argument reads the other end.
    Reads,
    /// Several arcs between two instances.
    Shares,
}

struct Link {
    from: usize,
    to: usize,
    tip: Tip,
    label: String,
}

#[derive(Default)]
struct Graph {
    /// Empty for the net as a whole.
    title: String,
    nodes: Vec<Node>,
    links: Vec<Link>,
}

/// A graph, and others that show what is inside its boxes.
#[derive(Default)]
pub struct Picture {
    graphs: Vec<Graph>,
    /// What the reader must know, such as what is left out.
    notes: Vec<String>,
    /// Whether some markings are left out.
    pub partial: bool,
}

impl Node {
    fn new(symbol: Symbol, name: impl Into<String>) -> Self {
        Self { symbol, name: name.into(), details: Vec::new(), count: 1 }
    }

    /// `pump × 80`
    fn heading(&self) -> String {
        if self.count == 1 { self.name.clone() } else { format!("{} × {}", self.name, self.count) }
    }

    /// All that there is to say, a line for each detail.
    fn text(&self) -> String {
        [&[self.heading()], &self.details[..]].concat().join("\n")
    }
}
