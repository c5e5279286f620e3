//! Results to text.

pub mod data;
pub mod digits;
pub mod markup;
pub mod sketch;
pub mod table;
