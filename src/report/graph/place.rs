//! Where nodes and links go, from left to right. Only this file knows `layout-rs`.

use layout::core::base::Orientation;
use layout::core::format::{ClipHandle, RenderBackend};
use layout::core::geometry::Point;
use layout::core::style::StyleAttr;
use layout::std_shapes::shapes::{Arrow, Element, ShapeKind};
use layout::topo::layout::VisualGraph;

use super::Link;
use super::layers::Layers;

/// `layout-rs` makes a node wherever a link passes a column, and its time grows with the square of their number.
/// This is as many again as the largest graph has nodes and links.
const MAX_PASSES: usize = super::MAX_DRAWN;
/// It reorders a column of n in up to n³ steps, fifty times over. One column of 60 takes a fraction of a second.
const MAX_REORDERING: usize = 60 * 60 * 60;
/// How far a link that is not routed bows out, as a share of its length.
const BOW: f64 = 0.1;

pub type Spot = (f64, f64);

/// Keeps the points that each link passes through between its ends, and draws nothing.
struct Routes(Vec<Vec<Spot>>);

impl RenderBackend for Routes {
    fn draw_arrow(
        &mut self,
        path: &[(Point, Point)],
        _: bool,
        _: (bool, bool),
        _: &StyleAttr,
        number: Option<String>,
        _: &str,
    ) {
        let Some(route) = number.and_then(|number| self.0.get_mut(number.parse::<usize>().ok()?)) else { return };
        *route = path[1..path.len() - 1].iter().map(|point| (point.1.x, point.1.y)).collect();
    }

    fn draw_rect(&mut self, _: Point, _: Point, _: &StyleAttr, _: Option<String>, _: Option<ClipHandle>) {}
    fn draw_line(&mut self, _: Point, _: Point, _: &StyleAttr, _: Option<String>) {}
    fn draw_circle(&mut self, _: Point, _: Point, _: &StyleAttr, _: Option<String>) {}
    fn draw_text(&mut self, _: Point, _: &str, _: &StyleAttr) {}
    fn create_clip(&mut self, _: Point, _: Point, _: usize) -> ClipHandle {
        0
    }
}

/// The centres of boxes of these `sizes`, and the routes of the `links`. Links from `first` set the direction.
pub fn arrange(sizes: &[Spot], links: &[Link], first: &[usize]) -> (Vec<Spot>, Vec<Vec<Spot>>) {
    let (mut graph, mut routes) = (VisualGraph::new(Orientation::LeftToRight), Routes(vec![Vec::new(); links.len()]));
    let element = |size: &Spot| {
        Element::create(
            ShapeKind::new_box(""),
            StyleAttr::simple(),
            Orientation::TopToBottom,
            Point::new(size.0, size.1),
        )
    };
    let handles: Vec<_> = sizes.iter().map(|size| graph.add_node(element(size))).collect();
    // A label gives a link a point of its own, which also keeps two links between the same nodes apart.
    let room = |number: usize| {
        let link = &links[number];
        let is_twin = |other: &&Link| [(other.from, other.to), (other.to, other.from)].contains(&(link.from, link.to));
        let needs_point = links.iter().filter(is_twin).count() > 1 || !link.label.is_empty();
        "x".repeat((link.label.chars().count().min(30) / 2).max(needs_point.into()))
    };
    let mut layers = Layers::new(sizes.len(), links, first, |number| !room(number).is_empty());
    let unrouted = layers.remove_longest(MAX_PASSES);
    // `layout-rs` looks for a cycle by trying every path, which takes exponential time. With its checks off it looks
    // only onward from each link as it is added, and from left to right there is nothing there yet.
    graph.dag.set_validate(false);
    let loops = (0..links.len()).filter(|&number| links[number].from == links[number].to);
    let loops = loops.map(|number| (number, links[number].from, links[number].to));
    for (number, from, to) in layers.links.iter().map(|link| (link.number, link.from, link.to)).chain(loops) {
        graph.add_edge(Arrow::simple_with_properties(&room(number), number.to_string()), handles[from], handles[to]);
    }
    if !handles.is_empty() {
        let keeps_order = layers.heights().iter().map(|height| height.pow(3)).sum::<usize>() > MAX_REORDERING;
        graph.do_it(false, keeps_order, false, &mut routes);
    }
    let centres: Vec<Spot> =
        handles.into_iter().map(|handle| graph.pos(handle).center()).map(|centre| (centre.x, centre.y)).collect();
    let mut routes = routes.0;
    for turned in layers.links.iter().filter(|link| link.from != links[link.number].from) {
        routes[turned.number].reverse();
    }
    for number in unrouted.into_iter().map(|link| link.number) {
        let (from, to) = (centres[links[number].from], centres[links[number].to]);
        routes[number] = vec![(from.0.midpoint(to.0), from.1.midpoint(to.1) - BOW * (to.0 - from.0))];
    }
    (centres, routes)
}
