//! What the solutions of one search have in common. Neighbouring points differ in a part or two, and the rest need not be solved again.

use std::any::Any;
use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

/// Nothing further is kept once there are this many.
const MOST_ENTRIES: usize = 20_000;

/// Results by the fingerprints of their problems.
#[derive(Debug, Default)]
pub struct Memo(Mutex<HashMap<u64, Box<dyn Any + Send>>>);

impl Memo {
    pub fn get<T: Any + Clone>(&self, key: u64) -> Option<T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).get(&key)?.downcast_ref().cloned()
    }

    pub fn keep<T: Any + Send>(&self, key: u64, result: T) {
        let mut entries = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if entries.len() < MOST_ENTRIES {
            entries.insert(key, Box::new(result));
        }
    }
}
