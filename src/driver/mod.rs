//! Whole commands, which the command line and Python both call. They read files and the clock, but print nothing.

pub mod binding;
pub(crate) mod budget;
pub(crate) mod draws;
pub(crate) mod game;
pub(crate) mod memory;
pub(crate) mod optimize;
pub(crate) mod outputs;
pub(crate) mod remarks;
pub(crate) mod report;
pub(crate) mod run;
pub(crate) mod session;
pub(crate) mod settings;
mod supervise;
pub(crate) mod sweep;
pub(crate) mod verify;
pub(crate) mod workers;

/// How a command has ended. The numbers are its exit codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Exit {
    Success = 0,
    Faulty = 1,
    Usage = 2,
    Inexact = 3,
}
