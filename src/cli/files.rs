//! Finds the models that paths stand for, and writes what commands make.

use std::path::{Path, PathBuf};

use super::console;
use crate::compile::Error;
use crate::disk::{models_below, write_atomically};
use crate::driver::outputs::Inputs;
use crate::report::workbook::{self, Sheet};

/// The endings of the formats that someone may expect of a picture, a page or a table.
const FORMATS: [&[&str]; 19] = [
    &["html", "htm"],
    &["svg"],
    &["dot", "gv"],
    &["pnml"],
    &["csv"],
    &["json"],
    &["pdf"],
    &["png"],
    &["jpeg", "jpg"],
    &["gif"],
    &["webp"],
    &["tiff", "tif"],
    &["eps", "ps"],
    &["docx", "doc"],
    &["xlsx", "xls"],
    &["pptx"],
    &["md"],
    &["tex"],
    &["parquet"],
];

pub fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|own| own.eq_ignore_ascii_case(extension))
}

/// Checks the outputs of a command that writes no model. A slip of the shell's completion must not replace one.
pub fn protect<'a>(inputs: Inputs, outputs: impl IntoIterator<Item = &'a PathBuf>) -> Result<(), Error> {
    let outputs: Vec<&PathBuf> = outputs.into_iter().collect();
    match outputs.iter().find(|path| has_extension(path, "spn")) {
        Some(path) => Err(unwritable(path, "a name that ends in .spn is for models")),
        None => inputs.protect(outputs),
    }
}

/// Writes text in a `format` such as `svg`, with a warning if the file's name promises another.
pub fn write_as(path: &Path, format: &str, text: &str) -> Result<(), Error> {
    write(path, text)?;
    let promised = FORMATS.iter().find(|endings| endings.iter().any(|ending| has_extension(path, ending)));
    if let Some(promised) = promised.filter(|endings| !endings.contains(&format)) {
        let name = path.display();
        console::tell(&format!(
            "warning: `{name}` holds {}, not {}",
            format.to_uppercase(),
            promised[0].to_uppercase()
        ));
        let how = match (format, promised[0]) {
            ("html" | "svg", "pdf") => "; a browser prints that to PDF",
            ("svg", "png") => "; `rsvg-convert` or Inkscape turns that into PNG",
            _ => "",
        };
        console::tell(&format!("  help: name it `{}`{how}", path.with_extension(format).display()));
    }
    Ok(())
}

pub fn write(path: &Path, text: &str) -> Result<(), Error> {
    write_atomically(path, text.as_bytes()).map_err(|error| unwritable(path, error))
}

pub fn write_workbook(path: &Path, sheets: &[Sheet]) -> Result<(), Error> {
    let bytes = workbook::bytes(sheets).map_err(|why| unwritable(path, why))?;
    write_atomically(path, &bytes).map_err(|error| unwritable(path, error))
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
