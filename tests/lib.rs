//! Every suite, linked as one binary.

mod random;
