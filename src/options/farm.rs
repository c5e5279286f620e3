//! Lets the long rounds of sampling be run elsewhere, with the same numbers.
//!
//! Solving goes by counted work, so any process that solves the same model with the same options comes to the same
//! rounds. A worker therefore needs no state: it solves until it is asked for a round, and then runs those that it was
//! sent for.

use std::fmt::Debug;
use std::panic::RefUnwindSafe;

use serde::{Deserialize, Serialize};

/// A stretch of main trials.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Order {
    /// A fingerprint of all that they depend on.
    pub campaign: u64,
    pub first: u64,
    pub roots: u64,
}

pub enum Reply {
    /// The sums of the round that was asked for.
    Sums(Vec<u64>),
    /// Run this round of the same campaign, hand it in, and ask again.
    Run(Order),
    /// Ask again, unless the budget is spent.
    Wait,
    Quit,
}

pub trait Farm: Debug + Send + Sync + RefUnwindSafe {
    /// About `ahead` rounds of this size will be asked for, each starting where the last one ends.
    fn ask(&self, order: Order, ahead: u64) -> Reply;

    fn hand_in(&self, order: Order, sums: Vec<u64>);
}
