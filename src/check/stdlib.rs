//! The standard library, built into the binary from `stdlib/`.

use std::path::{Path, PathBuf};

/// Each library's name and text.
pub const LIBRARIES: [(&str, &str); 3] = [
    ("reliability", include_str!("../../stdlib/reliability.spn")),
    ("queueing", include_str!("../../stdlib/queueing.spn")),
    ("timing", include_str!("../../stdlib/timing.spn")),
];

/// The name that a library goes by in messages.
pub fn path(library: &str) -> PathBuf {
    format!("<std>/{library}.spn").into()
}

/// Whether a file is one of the libraries.
pub fn holds(path: &Path) -> bool {
    path.starts_with("<std>")
}

/// The library that declares a module or a function of this name.
pub fn home_of(name: &str) -> Option<&'static str> {
    let declares = |text: &str| text.contains(&format!("\nmodule {name}(")) || text.contains(&format!("\nlet {name}("));
    LIBRARIES.iter().find(|library| declares(library.1)).map(|library| library.0)
}
