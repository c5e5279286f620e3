//! Where nodes and links go, from left to right. Only this file knows `layout-rs`.

use layout::core::base::Orientation;
use layout::core::format::{ClipHandle, RenderBackend};
use layout::core::geometry::Point;
use layout::core::style::StyleAttr;
use layout::std_shapes::shapes::{Arrow, Element, ShapeKind};
use layout::topo::layout::VisualGraph;

use super::Link;

pub type Spot = (f64, f64);

/// Keeps the points that each link passes through between its ends, and draws nothing.
struct Routes(Vec<Vec<Spot>>);

impl RenderBackend for Routes {
    fn draw_arrow(
        &mut self,
        path: &[(Point, Point)],
        _: bool,
        (reversed, _): (bool, bool),
        _: &StyleAttr,
        number: Option<String>,
        _: &str,
    ) {
        let Some(route) = number.and_then(|number| self.0.get_mut(number.parse::<usize>().ok()?)) else { return };
        *route = path[1..path.len() - 1].iter().map(|point| (point.1.x, point.1.y)).collect();
        if reversed {
            route.reverse();
        }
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
    // Links that close a cycle are turned around, so those nearest the start are added first.
    let mut distances = vec![usize::MAX; sizes.len()];
    first.iter().for_each(|&node| distances[node] = 0);
    for _ in sizes {
        links
            .iter()
            .for_each(|link| distances[link.to] = distances[link.to].min(distances[link.from].saturating_add(1)));
    }
    let mut order: Vec<usize> = (0..links.len()).collect();
    order.sort_by_key(|&number| {
        (distances[links[number].to] <= distances[links[number].from], distances[links[number].from])
    });
    for (number, link) in order.into_iter().map(|number| (number, &links[number])) {
        // A label gives a link a point of its own, which also keeps two links between the same nodes apart.
        let twinned = links
            .iter()
            .filter(|other| [(other.from, other.to), (other.to, other.from)].contains(&(link.from, link.to)))
            .count()
            > 1;
        let room =
            "x".repeat((link.label.chars().count().min(30) / 2).max(usize::from(twinned || !link.label.is_empty())));
        graph.add_edge(Arrow::simple_with_properties(&room, number.to_string()), handles[link.from], handles[link.to]);
    }
    if !handles.is_empty() {
        graph.do_it(false, false, false, &mut routes);
    }
    (
        handles.into_iter().map(|handle| graph.pos(handle).center()).map(|centre| (centre.x, centre.y)).collect(),
        routes.0,
    )
}
