//! Every suite, linked as one binary.

#![allow(clippy::disallowed_methods)]

mod chains;
mod classic;
mod cli;
mod convergence;
mod corpus;
mod diagnostics;
mod docs;
mod editors;
mod engineering;
mod expressions;
mod fixes;
mod formatter;
mod growth;
mod histories;
mod import;
mod independence;
mod layers;
mod limits;
mod lowering;
mod lsp;
mod observed;
mod optima;
mod outputs;
mod phases;
mod pictures;
mod plants;
mod random;
mod safety;
mod sampling;
mod simulation;
mod stored;
mod structure;
mod suites;
mod support;
mod sweeps;
mod tables;
mod terminal;
mod textbook;
mod tokens;
mod traces;
mod traps;
mod trees;
mod uncertainty;
