//! Results to text.

pub mod data;
pub mod diagnostics;
pub mod digits;
pub mod graph;
pub mod markup;
pub mod plot;
pub mod sketch;
pub mod table;
pub mod trace;
pub mod units;
pub mod workbook;

use crate::model::{Model, Param};
use crate::numeric::rough;

/// A parameter's value as it was written, and what that comes to if it is a formula.
pub fn param_text(model: &Model, param: &Param) -> String {
    let Some(written) = model.outline.params.get(&param.name) else { return param.shown.clone() };
    if !written.is_computed {
        return written.text.clone();
    }
    let unit = param.shown.find(' ').map_or("", |blank| &param.shown[blank..]);
    format!("{} = {}", written.text, param.number.map_or(param.shown.clone(), |number| rough(number, 5) + unit))
}
