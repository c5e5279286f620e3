//! The time in a random history.

/// A sum of delays that carries its own rounding error along, so that fixed delays tie as written.
#[derive(Clone, Copy, Default)]
pub struct Time {
    pub value: f64,
    error: f64,
}

/// The relative gap that the rounding of decimal delays can leave between equal times.
const TIED: f64 = 2e-15;

impl Time {
    pub const NEVER: Self = Self { value: f64::INFINITY, error: 0.0 };

    pub fn at(value: f64) -> Self {
        Self { value, error: 0.0 }
    }

    #[inline]
    pub fn plus(self, delay: f64) -> Self {
        let sum = self.value + delay;
        if sum.is_infinite() {
            return Self::NEVER;
        }
        let part = sum - self.value;
        let error = self.error + (self.value - (sum - part)) + (delay - part);
        Self { value: sum + error, error: error - (sum + error - sum) }
    }

    #[inline]
    pub fn since(self, earlier: Self) -> f64 {
        (self.value - earlier.value) + (self.error - earlier.error)
    }

    /// The latest time that ties with `time`.
    pub fn tied_with(time: f64) -> f64 {
        time * (1.0 + TIED)
    }
}
