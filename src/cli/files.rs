//! Finds the models that paths stand for, and writes what commands make.

use std::path::{Path, PathBuf};

use crate::compile::Error;
use crate::disk::{models_below, write_atomically};

pub fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|own| own.eq_ignore_ascii_case(extension))
}

/// Writes a command's output. A slip of the shell's completion must not replace a model.
pub fn write(path: &Path, text: &str) -> Result<(), Error> {
    if has_extension(path, "spn") {
        return Err(unwritable(path, "a name that ends in .spn is for models"));
    }
    write_model(path, text)
}

pub fn write_model(path: &Path, text: &str) -> Result<(), Error> {
    write_atomically(path, text.as_bytes()).map_err(|error| unwritable(path, error))
}

fn unwritable(path: &Path, why: impl std::fmt::Display) -> Error {
    Error::usage(format!("cannot write `{}`: {why}", path.display()))
}

/// Each file, and each `.spn` file below each folder, in order.
pub fn find_models(paths: &[PathBuf]) -> Result<Vec<PathBuf>, Error> {
    let mut found = Vec::new();
    for path in paths {
        if path.is_dir() {
            let below = models_below(path)
                .map_err(|error| Error::usage(format!("cannot search `{}`: {error}", path.display())))?;
            found.extend(below);
        } else {
            found.push(path.clone());
        }
    }
    let mut seen = std::collections::HashSet::new();
    found.retain(|path| seen.insert(path.clone()));
    if found.is_empty() {
        return Err(Error::usage(format!(
            "there is no .spn file in {}",
            crate::diagnostic::join_names(paths.iter().map(|path| path.display()), "or")
        )));
    }
    Ok(found)
}
