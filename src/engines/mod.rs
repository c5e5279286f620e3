//! The ways to solve a net, one folder each, and what they share.

mod blame;
mod chain;
pub mod classic;
pub mod control;
pub mod estimate;
pub mod longrun;
mod loss;
pub mod markov;
pub mod proxel;
pub mod simulate;
