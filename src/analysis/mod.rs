//! What is known about a net without solving it.

mod atoms;
pub mod breakpoints;
pub mod cones;
pub mod fingerprint;
mod joins;
pub mod mesh;
pub mod schedules;
mod speeds;
pub mod structure;
pub mod subnets;
pub mod symmetry;
mod tokens;
mod unfold;
pub mod unseen;
pub mod untimed;
pub mod zone;
