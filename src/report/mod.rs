//! Results to text.

pub mod data;
pub mod digits;
pub mod graph;
pub mod markup;
pub mod page;
pub mod plot;
pub mod sketch;
pub mod table;
