#!/bin/sh
# Fuzzes the parser, the checker and the formatter for a number of seconds (1200 unless given).
# Needs a C++ compiler. Inputs that fail are kept in target/fuzz/found.
set -eu
cd "$(dirname "$0")/.."
out=target/fuzz
mkdir -p "$out/inputs" "$out/found"
cp examples/*.spn stdlib/*.spn "$out/inputs"
RUSTFLAGS="-Cpasses=sancov-module -Cllvm-args=-sanitizer-coverage-level=3 \
-Cllvm-args=-sanitizer-coverage-inline-8bit-counters -Cllvm-args=-sanitizer-coverage-pc-table" \
    cargo run --example fuzz --features fuzz --target-dir "$out" --target "$(rustc -vV | sed -n 's/^host: //p')" -- \
    -fork=1 -ignore_crashes=1 -ignore_timeouts=1 -timeout=10 -max_len=3000 -max_total_time="${1:-1200}" \
    -artifact_prefix="$out/found/" "$out/inputs"
