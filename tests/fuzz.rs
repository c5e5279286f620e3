//! The target for libFuzzer: no bytes may panic or hang the parser, the checker or the formatter.
//! `tests/fuzz.sh` builds and runs it.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let source = spn::Source::new("fuzz.spn", String::from_utf8_lossy(bytes));
    let verdict = source.compile().map(|net| net.warnings().len()).map_err(|error| error.to_string());
    if let Ok(tidy) = source.formatted() {
        let again = spn::Source::new("fuzz.spn", tidy.as_str());
        assert_eq!(again.formatted().ok(), Some(tidy), "formatting is not idempotent");
        assert_eq!(again.compile().is_ok(), verdict.is_ok(), "formatting changed the verdict");
    }
});
