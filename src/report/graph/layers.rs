//! Which way each link points in the layout, and so in which column each node lands.

use super::Link;

/// A link between two different nodes, turned around if it would close a cycle.
pub struct Forward {
    /// The link's position in the graph.
    pub number: usize,
    pub from: usize,
    pub to: usize,
    /// The least number of columns from one end to the other: a label takes a column of its own.
    pub length: usize,
}

pub struct Layers {
    /// From left to right, by where they start.
    pub links: Vec<Forward>,
    /// The column of each node.
    pub columns: Vec<usize>,
}

impl Layers {
    /// Links from the nodes `first` set the direction.
    pub fn new(nodes: usize, links: &[Link], first: &[usize], is_labelled: impl Fn(usize) -> bool) -> Self {
        let mut distances = vec![usize::MAX; nodes];
        first.iter().for_each(|&node| distances[node] = 0);
        for _ in 0..nodes {
            for link in links {
                distances[link.to] = distances[link.to].min(distances[link.from].saturating_add(1));
            }
        }
        // The links that lead away from the start, and the nearest of them, are the last to be turned around.
        let mut order: Vec<(usize, &Link)> =
            links.iter().enumerate().filter(|(_, link)| link.from != link.to).collect();
        order.sort_by_key(|(_, link)| (distances[link.to] <= distances[link.from], distances[link.from]));
        let mut successors = vec![Vec::new(); nodes];
        let mut links = Vec::new();
        for (number, link) in order {
            let closes_cycle = reaches(&successors, link.to, link.from);
            let (from, to) = if closes_cycle { (link.to, link.from) } else { (link.from, link.to) };
            successors[from].push(to);
            links.push(Forward { number, from, to, length: 1 + usize::from(is_labelled(number)) });
        }
        let mut columns = vec![0; nodes];
        for _ in 0..nodes {
            for link in &links {
                columns[link.to] = columns[link.to].max(columns[link.from] + link.length);
            }
        }
        links.sort_by_key(|link| columns[link.from]);
        Self { links, columns }
    }

    /// How many columns a link passes through beyond those that it needs.
    fn slack(&self, link: &Forward) -> usize {
        self.columns[link.to] - self.columns[link.from] - link.length
    }

    /// Takes out the longest links, until the slack of the others adds up to `most` or less. No node moves.
    pub fn remove_longest(&mut self, most: usize) -> Vec<Forward> {
        let mut slacks: Vec<(usize, usize)> = self.links.iter().map(|link| (self.slack(link), link.number)).collect();
        slacks.sort();
        let mut total = 0;
        let beyond = slacks.into_iter().skip_while(|(slack, _)| {
            total += slack;
            total <= most
        });
        let longest: Vec<usize> = beyond.map(|(_, number)| number).collect();
        self.links.extract_if(.., |link| longest.contains(&link.number)).collect()
    }

    /// How many nodes and passing links each column holds.
    pub fn heights(&self) -> Vec<usize> {
        let mut heights = vec![0; self.columns.iter().max().map_or(0, |last| last + 1)];
        let passed = self.links.iter().flat_map(|link| self.columns[link.from] + 1..self.columns[link.to]);
        self.columns.iter().copied().chain(passed).for_each(|column| heights[column] += 1);
        heights
    }
}

fn reaches(successors: &[Vec<usize>], from: usize, to: usize) -> bool {
    let mut seen = vec![false; successors.len()];
    let mut open = vec![from];
    while let Some(node) = open.pop() {
        if !std::mem::replace(&mut seen[node], true) {
            open.extend(&successors[node]);
        }
    }
    seen[to]
}
