//! How each condition that is `reached` comes about.

use super::Page;
use super::html::{Cell, paragraph, section, table};
use crate::report::plot::timeline;
use crate::study::routes::{Kind, Routes};

impl Page<'_> {
    pub(super) fn routes(&self) -> String {
        let one = |(measure, routes): &(String, Routes)| {
            let row = |kind: &Kind| vec![Cell::Value(kind.percent()), Cell::Text(kind.firings.clone())];
            let timeline = timeline::svg(
                "A typical history that gets there",
                &self.net.model,
                &routes.typical,
                routes.onset(),
                &routes.causes,
            );
            let kinds = table(&["share", "the firings that bring it about"], routes.kinds.iter().map(row));
            let basis = paragraph("quiet", &format!("The likeliest kinds of history, {}.", routes.basis()));
            section("h3", &format!("`{measure}`"), &(timeline + &basis + &kinds))
        };
        self.routes.iter().map(one).collect()
    }
}
