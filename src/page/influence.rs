//! What matters most: the parts and the parameters that the results owe most to.

use super::Page;
use super::html::{Cell, paragraph, rest, section, table};
use crate::report::digits::briefly;
use crate::report::plot::pareto;
use crate::solve::Point;
use crate::study::importance::{HEADINGS, MOST_ROWS, Ranking, listed};
use crate::study::improvement::Improvements;
use crate::study::sensitivity::Sensitivity;

/// Enough to rank by.
const DIGITS: i32 = 3;
const MOST_MEASURES: usize = 6;
const MOST_PARAMETERS: usize = 10;

fn figure(point: Point) -> Cell {
    Cell::Value(briefly(point, DIGITS))
}

impl Page<'_> {
    pub(super) fn influences(&self) -> String {
        let improvements = self.importance.improvements.iter().take(MOST_MEASURES).map(losses);
        let parts: String = self.importance.rankings.iter().map(ranking).chain(improvements).collect();
        let parameters = self.sensitivity.as_ref().map(|found| self.elasticities(found));
        section("h3", "Parts", &parts) + &section("h3", "Parameters", &parameters.unwrap_or_default())
    }

    fn elasticities(&self, found: &Sensitivity) -> String {
        let rows: Vec<(&str, &str, Point)> = found.rows().filter(|(_, _, point)| point.value.is_finite()).collect();
        let measures: Vec<_> = rows.chunk_by(|(a, ..), (b, ..)| a == b).collect();
        let one = |rows: &&[(&str, &str, Point)]| {
            let (measure, _, largest) = rows[0];
            let at = self.units.at(largest.time);
            let row = |&(_, parameter, point): &(&str, &str, Point)| {
                // An elasticity within its error of zero has no sign to show.
                let is_clear = point.value.abs() > point.error.unwrap_or(0.0);
                let share = if is_clear { point.value / largest.value.abs() } else { 0.0 };
                vec![Cell::Plain(parameter.into()), figure(point), Cell::Bar(share)]
            };
            let heading = format!("elasticity of {measure}{at}");
            table(&["parameter", &heading, ""], rows.iter().take(MOST_PARAMETERS).map(row))
                + &rest(rows.len(), MOST_PARAMETERS, "lesser parameter")
        };
        let mut html = String::new();
        if !measures.is_empty() {
            html += &paragraph(
                "quiet",
                "An elasticity of −2 means that 1% more of the parameter gives 2% less of the measure.",
            );
        }
        html.extend(measures.iter().take(MOST_MEASURES).map(one));
        html += &rest(measures.len(), MOST_MEASURES, "further measure");
        if !found.converged {
            html += &paragraph(
                "quiet",
                "Some elasticities are rough or missing, since not all the solutions behind them finished.",
            );
        }
        html
    }
}

fn losses(found: &Improvements) -> String {
    let title = format!("The {}, if one part never failed", found.subject());
    let row = |(name, point): &(String, Point)| vec![Cell::Plain(name.clone()), figure(*point)];
    pareto::svg(&title, &found.parts)
        + &table(&["if it never failed", &found.subject()], found.parts.iter().take(MOST_ROWS).map(row))
        + &rest(found.parts.len(), MOST_ROWS, "lesser part")
}

fn ranking(ranking: &Ranking) -> String {
    let row = |(name, figures): &(String, [Point; 4])| {
        std::iter::once(Cell::Prose(name.clone())).chain(figures.map(figure)).collect()
    };
    let sets = ranking.cut_sets.iter().flatten().map(|(set, chance)| vec![Cell::Prose(listed(set)), figure(*chance)]);
    let lead = format!(
        "For {}. Fussell–Vesely is the share that would go if a part never failed. The achievement worth is the factor \
        by which its failure raises the risk, and Birnbaum the gap between the two cases.",
        ranking.subject()
    );
    paragraph("quiet", &lead)
        + &table(&[&["part"][..], &HEADINGS].concat(), ranking.parts.iter().take(MOST_ROWS).map(row))
        + &rest(ranking.parts.len(), MOST_ROWS, "lesser part")
        + &table(&["likeliest minimal cut sets", "probability"], sets)
}
