//! The default solver: proxels on a grid of instants, second order in the step, extrapolated to step zero.
//!
//! A proxel is the probability of one marking with one age for each running or paused clock (Lazarova-Molnar
//! and Horton, 2003). We keep that state and replace the papers' first-order update, hazard × step with one
//! firing per step. `docs/method.md` gives the whole scheme; each module states its own part.

mod block;
mod cost;
mod discretisation;
mod extrapolate;
mod flow;
mod grid;
mod instant;
mod kernel;
mod lattice;
mod limit;
mod pass;
mod readout;
mod scale;
mod sequence;
mod step;
mod transient;

pub use discretisation::Discretisation;
pub use limit::LongRun;
pub use transient::Transient;
