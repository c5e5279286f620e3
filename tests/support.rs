//! Runs the `spn` binary as a user would.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");

pub struct Output {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

/// A folder of files to run commands in.
pub struct Folder(tempfile::TempDir);

/// `spn` in a folder. The arguments are split at blanks, except inside single quotes.
pub fn command(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_spn"));
    let parts = arguments.split('\'').enumerate();
    command.current_dir(folder).args(
        parts.flat_map(|(index, part)| if index % 2 == 1 { vec![part] } else { part.split_whitespace().collect() }),
    );
    command
}

fn run(folder: &Path, arguments: &str) -> Output {
    let output = command(folder, arguments).output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Output { code: output.status.code().unwrap_or_else(|| panic!("killed: {stderr}")), stdout, stderr }
}

/// Runs `spn` at the top of the repository.
pub fn spn(arguments: &str) -> Output {
    run(Path::new(ROOT), arguments)
}

/// Runs `spn` beside a file `model.spn` that holds `model`.
pub fn spn_on(model: &str, arguments: &str) -> Output {
    Folder::with(model).spn(arguments)
}

/// The JSON results of a model in the corpus.
pub fn solve(model: &str, flags: &str) -> Value {
    spn(&format!("run tests/corpus/{model}.spn --format json --max-time 0 {flags}")).json()
}

/// The value and the error of a measure at its time number `index`.
pub fn point(results: &Value, measure: &str, index: usize) -> (f64, Option<f64>) {
    let series = results["measures"].as_array().unwrap().iter().find(|series| series["name"] == measure).unwrap();
    (series["points"][index]["value"].as_f64().unwrap(), series["points"][index]["error"].as_f64())
}

/// The files in a folder of the repository whose names end in `ending`, in order.
pub fn files(folder: &str, ending: &str) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(Path::new(ROOT).join(folder)).unwrap().map(|entry| entry.unwrap().path());
    let mut found: Vec<PathBuf> = entries.filter(|path| path.to_string_lossy().ends_with(ending)).collect();
    found.sort();
    assert!(!found.is_empty(), "nothing in {folder}");
    found
}

impl Output {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{}{}", self.stdout, self.stderr);
        self
    }

    /// Asserts that one of the two streams holds `text`.
    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(
            self.stdout.contains(text) || self.stderr.contains(text),
            "no `{text}` in:\n{}{}",
            self.stdout,
            self.stderr
        );
        self
    }

    #[track_caller]
    pub fn json(self) -> Value {
        self.exits(0).any_json()
    }

    pub fn any_json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}

impl Folder {
    pub fn with(model: impl AsRef<[u8]>) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("model.spn", model);
        folder
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> &Self {
        let path = self.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, contents).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path().join(name)).unwrap()
    }

    pub fn spn(&self, arguments: &str) -> Output {
        run(self.path(), arguments)
    }
}

/// The `spn` and `xml` blocks of a page, each with what follows the comma of its info string.
pub fn blocks(page: &str) -> Vec<(&str, &str)> {
    let fenced = page
        .split("```")
        .skip(1)
        .step_by(2)
        .filter_map(|block| block.strip_prefix("spn").or(block.strip_prefix("xml"))?.split_once('\n'));
    fenced.map(|(tag, text)| (tag.trim_start_matches(','), text)).collect()
}
