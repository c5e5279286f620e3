//! A file's contents, with what has been made of it.
//!
//! A model is compiled anew for each draw, each point of a sweep and each keystroke. What a fit gives depends on nothing
//! but the bytes and the request, so the last few files are remembered, with their fits.

use std::any::Any;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use super::{Contents, Observed, Problem, Request, Sheet, read};

/// The most files that are remembered, the most bytes in them, and the most results for each.
const MOST_FILES: usize = 64;
const MOST_BYTES: usize = 32 << 20;
const MOST_RESULTS: usize = 1024;

/// The one that was used last comes first.
static RECENT: Mutex<Vec<Arc<DataFile>>> = Mutex::new(Vec::new());

pub struct DataFile {
    bytes: Vec<u8>,
    sheet: Option<String>,
    contents: Contents,
    results: Mutex<HashMap<String, Box<dyn Any + Send>>>,
}

/// What was made of a file, and the warnings about it.
pub type Made<T> = (Result<T, Problem>, Vec<Problem>);

impl DataFile {
    /// The error says why it cannot be read.
    pub fn open(bytes: Vec<u8>, sheet: Option<&str>) -> Result<Arc<Self>, String> {
        let mut recent = RECENT.lock().unwrap_or_else(PoisonError::into_inner);
        let file = match recent.iter().position(|own| own.bytes == bytes && own.sheet.as_deref() == sheet) {
            Some(position) => recent.remove(position),
            None => {
                let contents = Contents::of(&bytes, sheet)?;
                Arc::new(Self { bytes, sheet: sheet.map(String::from), contents, results: Mutex::default() })
            }
        };
        recent.insert(0, file.clone());
        recent.truncate(MOST_FILES);
        let mut bytes = 0;
        recent.retain(|own| {
            bytes += own.bytes.len();
            bytes <= MOST_BYTES
        });
        Ok(file)
    }

    fn remembered<T: Clone + Send + 'static>(&self, key: String, make: impl FnOnce() -> Made<T>) -> Made<T> {
        let mut results = self.results.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(made) = results.get(&key).and_then(|own| own.downcast_ref::<Made<T>>()) {
            return made.clone();
        }
        let made = make();
        if results.len() < MOST_RESULTS {
            results.insert(key, Box::new(made.clone()));
        }
        made
    }

    /// What `make` gives for a column. The `purpose` must tell `make` from any other that gives something else.
    pub fn made<T: Clone + Send + 'static>(
        &self,
        request: Request,
        purpose: &str,
        make: impl FnOnce(&mut Observed) -> Result<T, Problem>,
    ) -> Made<T> {
        self.remembered(format!("{request:?} {purpose}"), || match read(&self.contents, request) {
            Ok(mut observed) => (make(&mut observed), observed.warnings),
            Err(problem) => (Err(problem), Vec::new()),
        })
    }

    /// All its rows, under the headings that have this `column`.
    pub fn table(&self, column: Option<&str>) -> Made<Arc<Sheet>> {
        self.remembered(format!("{column:?}"), || match Sheet::whole(&self.contents, column) {
            Ok((sheet, warning)) => (Ok(sheet.into()), Vec::from_iter(warning)),
            Err(problem) => (Err(problem), Vec::new()),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::{DataFile, Request};

    #[test]
    fn one_text_is_read_once_for_each_purpose() {
        let mut readings = 0;
        let mut first = |text: &str, purpose: &str| {
            let (made, _) = DataFile::open(text.into(), None).unwrap().made(Request::default(), purpose, |observed| {
                readings += 1;
                Ok(observed.durations[0])
            });
            made.ok()
        };
        let found = [first("71\n9\n", "a"), first("71\n9\n", "a"), first("71\n9\n", "b"), first("72\n9\n", "a")];
        assert_eq!((found, readings), ([71.0, 71.0, 71.0, 72.0].map(Some), 3));
    }
}
