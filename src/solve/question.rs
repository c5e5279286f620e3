//! The questions that a model's measures ask.

use crate::model::{Quantity, QuantityKind, RewardId};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Question {
    OverTime,
    Reached(RewardId),
    Steady,
    TimeTo(RewardId),
}

/// Quantities with the same topic share a solver.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Topic {
    pub question: Question,
    /// The part of the net that it is put to, unless it needs all of it.
    pub part: Option<usize>,
}

impl Question {
    pub fn of(quantity: Quantity) -> Self {
        match quantity.kind {
            QuantityKind::Instant | QuantityKind::Total | QuantityKind::Average => Self::OverTime,
            QuantityKind::Reached => Self::Reached(quantity.reward),
            QuantityKind::Steady => Self::Steady,
            QuantityKind::TimeTo => Self::TimeTo(quantity.reward),
        }
    }

    pub fn is_timeless(self) -> bool {
        matches!(self, Self::Steady | Self::TimeTo(_))
    }

    /// The condition that ends the observation.
    pub fn stop(self) -> Option<RewardId> {
        match self {
            Self::Reached(reward) | Self::TimeTo(reward) => Some(reward),
            Self::OverTime | Self::Steady => None,
        }
    }
}
