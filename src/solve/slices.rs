//! Shares the measures' quantities out among slices: a query, and as much of the net as can bear on it.
//!
//! Quantities whose [cones](crate::analysis::cones) do not meet get slices of their own, so their clocks never multiply.
//! Those of a high-level net that its unfolding can answer get that.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use crate::analysis::cones::{Cone, Cones, merge, restricted};
use crate::analysis::structure::Structure;
use crate::analysis::subnets::piece_of;
use crate::engines::Query;
use crate::engines::parts::sums::{is_additive, is_unbounded};
use crate::lower::expand::Expansions;
use crate::lower::{Interrupt, Program};
use crate::model::{Measure, Model, Observables, QuantityId, RewardVariable};
use crate::options::{Method, Options};

/// How many markings are searched for faults before any part is left out. That search ends after so many places and
/// transitions have been looked at, which takes about a tenth of a second.
const MARKINGS_SEARCHED: usize = 1000;
const MAX_SEARCH_WORK: usize = 20_000_000;
/// A net of more pieces than this is searched piece by piece. Heuristic.
const FEW_PIECES: usize = 4;
/// Cones take quadratic time, and each slice is a copy of the net. So larger nets and longer lists of quantities are
/// solved whole, and so are the cones after this many.
const MAX_SIZE: usize = 2000;
const MAX_CONES: usize = 200;

pub struct Slice<'m> {
    pub query: Query,
    pub observed: Observables,
    pub net: Expansions<'m>,
}

/// Where a quantity is computed.
#[derive(Clone, Copy)]
pub struct Address {
    pub task: usize,
    pub variable: usize,
}

pub struct Slices<'m> {
    pub all: Vec<Slice<'m>>,
    pub addresses: HashMap<QuantityId, Address>,
}

impl<'m> Slices<'m> {
    /// `lists_markings` adds a reward variable for each marking.
    pub fn new(
        model: &'m Model,
        measures: &[Measure],
        options: &Options,
        lists_markings: bool,
        interrupt: Interrupt,
    ) -> Self {
        let quantities: BTreeSet<QuantityId> = measures.iter().flat_map(|measure| measure.expr.variables()).collect();
        let may_slice = options.split
            && matches!(options.method, Method::Auto | Method::Proxel)
            && options.step.is_none()
            && !options.markings
            && !options.is_subproblem;
        let mut nets = Vec::from_iter(unfolding(model, measures, options));
        if may_slice {
            let rest = quantities.iter().filter(|id| nets.iter().all(|(_, members)| !members.contains(id)));
            let cones = proper_cones(model, &rest.copied().collect(), interrupt);
            let needs_look = !cones.is_empty() && model.high_level().is_none() && options.searches_unread;
            let cones = if needs_look && !looks_sound(model, interrupt) { Vec::new() } else { cones };
            nets.extend(cones.into_iter().map(|(cone, members)| (restricted(model, &cone), members)));
        }
        let net_of: HashMap<QuantityId, usize> =
            nets.iter().enumerate().flat_map(|(net, (_, members))| members.iter().map(move |&id| (id, net))).collect();
        let mut groups = BTreeMap::<(Query, Option<usize>), Vec<QuantityId>>::new();
        if lists_markings {
            groups.insert((Query::Transient, None), Vec::new());
        }
        for id in quantities {
            groups.entry((Query::of(model, id), net_of.get(&id).copied())).or_default().push(id);
        }
        let mut slices = Self { all: Vec::new(), addresses: HashMap::new() };
        for ((query, net), members) in groups {
            let markings = lists_markings && query == Query::Transient;
            let mut observed =
                Observables { stop: query.target(), markings, every_place: markings, variables: Vec::new() };
            let mut numbers = HashMap::new();
            for (id, quantity) in members.into_iter().map(|id| (id, model.quantities[id])) {
                let read = RewardVariable {
                    reward: quantity.reward,
                    cumulative: model.underlying(quantity).kind.is_cumulative(),
                };
                let variable = *numbers.entry(read).or_insert_with(|| {
                    observed.variables.push(read);
                    observed.variables.len() - 1
                });
                slices.addresses.insert(id, Address { task: slices.all.len(), variable });
            }
            let written = net.map_or(Cow::Borrowed(model), |net| Cow::Owned(nets[net].0.clone()));
            slices.all.push(Slice { query, net: Expansions::observing(written, &observed), observed });
        }
        slices
    }
}

/// The plain net for those measures of a high-level one that have it, with their quantities. Where one part of a measure is
/// sampled, the others come with it for nothing, and so they do where the plain net would be sampled too.
fn unfolding(model: &Model, measures: &[Measure], options: &Options) -> Option<(Model, Vec<QuantityId>)> {
    model.high_level()?;
    let is_plain = |&id: &QuantityId| model.rewards[model.quantities[id].reward].may_unfold(model);
    let plain = measures.iter().map(|measure| measure.expr.variables()).filter(|all| all.iter().all(is_plain));
    let members: Vec<QuantityId> = plain.flatten().collect();
    let net = super::unfolded(model, members.iter().copied(), options)?;
    net.needs_histories().is_none().then_some((net, members))
}

/// Over independent parts, each sort of quantity is put together in a way that does not suit the others.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Sort {
    Plain,
    Entries,
    UnboundedSum,
}

/// The cones that are less than the whole net, each with the quantities of one query that share it.
fn proper_cones(
    model: &Model,
    quantities: &BTreeSet<QuantityId>,
    interrupt: Interrupt,
) -> Vec<(Cone, Vec<QuantityId>)> {
    if model.transitions.len().max(model.quantities.len()) > MAX_SIZE {
        return Vec::new();
    }
    let pieces = model.high_level().is_none().then(|| model.pieces()).flatten().unwrap_or_default();
    let (cones, structure) = (Cones::new(model), Structure::new(model));
    let piece_of = piece_of(&pieces, model.places.len());
    let mut asked = BTreeMap::<_, Vec<_>>::new();
    for (id, quantity) in quantities.iter().map(|&id| (id, model.quantities[id])).take_while(|_| !interrupt(0)) {
        let reward = &model.rewards[quantity.reward];
        let is_sum = || is_unbounded(model, &structure, reward) && is_additive(reward, &piece_of);
        let sort = match cones.joins_parts(reward) {
            true => Sort::Entries,
            false if pieces.len() > 1 && is_sum() => Sort::UnboundedSum,
            false => Sort::Plain,
        };
        asked.entry((Query::of(model, id), sort)).or_default().push((cones.of_quantity(quantity), id));
    }
    let is_proper = |sort: Sort, cone: &Cone| sort != Sort::Plain || cone.len() < model.transitions.len();
    let merged = asked
        .into_iter()
        .flat_map(|((_, sort), cones)| merge(cones).into_iter().filter(move |(cone, _)| is_proper(sort, cone)));
    merged.take(MAX_CONES).collect()
}

/// A fault in a part that is left out would go unreported, so the first markings are searched for one.
fn looks_sound(model: &Model, interrupt: Interrupt) -> bool {
    let is_sound = |net: &Model, share: usize| {
        let interrupt = |work| work > MAX_SEARCH_WORK || interrupt(work);
        Program::new(Expansions::of(net).first(), Observables::default(), &interrupt)
            .is_ok_and(|mut program| program.explore(MARKINGS_SEARCHED.div_ceil(share)))
    };
    // The immediates that many pieces start with can fire in more orders than the whole net could be searched for.
    let pieces = model.pieces().filter(|pieces| pieces.len() > FEW_PIECES);
    match pieces.and_then(|pieces| pieces.iter().map(|piece| piece.net(model)).collect::<Option<Vec<_>>>()) {
        Some(nets) => nets.iter().all(|net| is_sound(net, nets.len() / FEW_PIECES)),
        None => is_sound(model, 1),
    }
}
