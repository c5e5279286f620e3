//! Studies that solve one model many times: sweeps, sensitivities, and curves fit for plotting.

pub mod best;
mod causes;
pub mod curves;
pub mod grid;
pub mod importance;
pub mod improvement;
pub mod optimum;
mod paired;
pub mod routes;
pub mod sensitivity;
pub mod sweep;
pub mod sweep_views;
pub mod tallies;
pub mod uncertainty;
