//! Levels in our extension of PNML. They are no nodes of the standard net.

use super::Reader;
use super::export::{Writer, element, tagged};
use super::tokens::own_name;
use crate::check::Type;
use crate::expr::Expr;
use crate::import::Read;
use crate::import::term::Term;
use crate::import::xml::Element;
use crate::model::PlaceId;
use crate::model::levels::Level;
use crate::report::markup::escape;

impl Writer<'_> {
    /// What stands for the tokens of a threshold's place.
    pub(super) fn threshold(&self, place: PlaceId) -> Term {
        let comparisons = self.model.thresholds.iter().filter(|own| own.place == place).map(|own| {
            let op = match own.holds {
                [true, false, false] => "<",
                [true, true, false] => "<=",
                [false, true, true] => ">=",
                [false, false, true] => ">",
                [false, true, false] => "==",
                _ => "!=",
            };
            format!("#{} {op} {}", self.level_ids[own.level], self.term(&own.bound.expr).number().enclosed())
        });
        Term::atom(format!("({})", comparisons.collect::<String>()), Type::Bool, Expr::tokens(place))
    }

    /// Of the transition that is being written.
    pub(super) fn settings(&self) -> Vec<String> {
        let sets = self.model.transitions[self.firing.get()].sets.iter();
        sets.map(|(id, value)| {
            format!("<sets level=\"{}\">{}</sets>", self.level_ids[*id], escape(&self.number(&value.expr)))
        })
        .collect()
    }

    pub(super) fn levels(&self) -> Vec<String> {
        let level = |(level, id): (&Level, &String)| {
            let numbers = [("initial", level.initial), ("low", level.range[0]), ("high", level.range[1])];
            let numbers = numbers.into_iter().filter(|(_, value)| value.is_finite());
            let numbers = numbers.map(|(tag, value)| tagged(tag, &Term::constant(value).text));
            let rate = level.rate.as_ref().map(|rate| tagged("rate", &self.number(&rate.expr)));
            element(&format!("level id=\"{id}\""), &numbers.chain(rate).collect::<Vec<_>>())
        };
        self.model.levels.iter().zip(&self.level_ids).flat_map(level).collect()
    }
}

impl Reader<'_> {
    /// Its declaration.
    pub(super) fn own_level(&self, level: Element) -> Read<String> {
        let mut text = format!("level {}", own_name(level, "id")?);
        for (tag, before) in [("initial", " = "), ("low", " in "), ("high", "..="), ("rate", " rate ")] {
            text.extend(
                level.child(tag).map(|own| self.own_text(own)).transpose()?.map(|own| format!("{before}{own}")),
            );
        }
        Ok(text)
    }
}
