//! What the fuzzer calls. No bytes may make any of these panic or hang.

use std::io;
use std::path::{Path, PathBuf};

use crate::compile::Source;
use crate::import::{Choices, import};
use crate::source::Loader;

/// Every file holds the same bytes.
struct Only<'a>(&'a [u8]);

impl Loader for Only<'_> {
    fn read(&self, _: &Path) -> io::Result<Vec<u8>> {
        Ok(self.0.to_vec())
    }
}

pub type Target = fn(&[u8]);

pub const TARGETS: [(&str, Target); 7] = [
    ("format", format),
    ("check", check),
    ("data", data),
    ("galileo", galileo),
    ("xml", xml),
    ("prism", prism),
    ("jani", jani),
];

fn format(bytes: &[u8]) {
    if let Ok(tidy) = Source::new("fuzz.spn", String::from_utf8_lossy(bytes)).formatted() {
        assert_eq!(Source::new("fuzz.spn", tidy.as_str()).formatted().ok(), Some(tidy), "formatting is not idempotent");
    }
}

fn check(bytes: &[u8]) {
    let verdict = Source::new("fuzz.spn", String::from_utf8_lossy(bytes)).compile_with(&Only(b"1\n2\n"));
    // Drawing the diagnostics takes longer than finding them, so one input in eight has that done.
    if bytes.len().is_multiple_of(8) {
        drop(verdict.map(|net| net.linted().warnings()).map_err(|error| error.to_string()));
    }
}

fn data(bytes: &[u8]) {
    const READERS: [&str; 4] = [
        "let d=empirical(\"f\");",
        "let t=table(\"f\",key:\"a\",where:row.b!=\"\");let s=sum(r in t,r.b);",
        "let d=fitted(weibull,\"f\",from:\"a\",to:\"b\",count:\"c\",entered:\"d\");",
        "let d=empirical(\"f\",start:\"a\",end:\"b\");",
    ];
    let text = format!("unit h;{}", READERS[bytes.len() % READERS.len()]);
    drop(Source::new("fuzz.spn", text).compile_with(&Only(bytes)));
}

fn galileo(bytes: &[u8]) {
    drop(import(&[PathBuf::from("fuzz.dft")], &Only(bytes), &Choices::default()));
}

fn xml(bytes: &[u8]) {
    drop(import(&[PathBuf::from("fuzz.xml")], &Only(bytes), &Choices::default()));
}

fn prism(bytes: &[u8]) {
    drop(import(&[PathBuf::from("fuzz.prism")], &Only(bytes), &Choices::default()));
}

fn jani(bytes: &[u8]) {
    drop(import(&[PathBuf::from("fuzz.jani")], &Only(bytes), &Choices::default()));
}
