//! A language, compiler and solver for stochastic Petri nets whose delays follow any distribution.
//!
//! ```
//! let model = "
//!     param repair_time = 1;
//!     place Up = 1, Down;
//!     transition Fail: Up -> Down after exponential(rate: 0.5);
//!     transition Repair: Down -> Up after deterministic(repair_time);
//!     measure up = probability(#Up == 1);
//! ";
//! let net = spn::Source::new("machine.spn", model).set("repair_time", 3).compile()?;
//!
//! let mut options = spn::Options::default();
//! options.times = vec![2.0];
//! let results = net.solve(&options)?;
//!
//! let point = results.measure("up").unwrap().points[0];
//! assert!((point.value - (-1f64).exp()).abs() <= point.error.unwrap());
//! # Ok::<(), spn::Error>(())
//! ```
//!
//! The default features are `cli`, for the command with its importers and drawings, and `lsp`, for its language server.
//! This API needs neither.

// What only those two use is still checked for being dead in the default build.
#![cfg_attr(not(feature = "lsp"), allow(dead_code, unused_imports))]

mod analysis;
mod assertions;
mod check;
#[cfg(feature = "cli")]
#[doc(hidden)]
#[allow(clippy::disallowed_methods)]
pub mod cli;
mod compile;
mod control;
mod ctmc;
mod data;
mod diagnostic;
#[allow(clippy::disallowed_methods)]
mod disk;
mod dist;
#[cfg(feature = "cli")]
#[doc(hidden)]
#[allow(clippy::disallowed_methods)]
pub mod driver;
mod engines;
mod expr;
#[cfg(feature = "fuzz")]
#[doc(hidden)]
pub mod fuzz;
#[cfg(feature = "cli")]
mod import;
mod lint;
mod lower;
#[cfg(feature = "lsp")]
mod lsp;
mod model;
mod numeric;
mod options;
#[cfg(feature = "cli")]
mod page;
#[cfg(feature = "cli")]
mod report;
mod runtime;
mod solve;
mod source;
#[cfg(feature = "cli")]
mod study;
#[cfg(feature = "cli")]
mod suite;
mod syntax;

pub use compile::{Error, Net, Source};
pub use solve::{Method, Monitor, Options, Point, Progress, Results, Series, Stats, Stop};
