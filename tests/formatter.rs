//! The formatter and the parser, on examples and on random text.

use proptest::prelude::*;
use spn::Source;

use crate::support::{Folder, files, spn_on};

#[test]
fn a_messy_model() {
    let model = "\n\n// Head\nuse   std . timing;param n=3;// three\n\n\n\n/// Doc\nplace A[ i in 0 .. n ]=1,B ;
module M(life:dist, /* why */ crew : place=B){place U=1;// own\n\n  // last\n}
transition Long[i in 0..n]:A[i],2*B->none after weibull(shape:2+-1,scale:(n-1)^2) when #A[(i+1)%n]>0 and not #B==0 unless 4*B memory age priority -1;
transition T:B->none // why\n immediate;
reward R{rate 1;on T:2;}reward S{\nrate 2 per h;}
expect mean(#B) at 1==0.5 within 1 %;\n/* tail */";
    let folder = Folder::with(model);
    folder.spn("fmt --check").exits(1).says("model.spn is not formatted");
    assert_eq!(folder.read("model.spn"), model);
    folder.spn("fmt").exits(0);
    folder.spn("fmt --check").exits(0);
    insta::assert_snapshot!(folder.read("model.spn"));
}

#[test]
fn a_file_keeps_its_encoding_and_a_broken_one_is_left_alone() {
    let folder = Folder::with(b"place  Gr\xf6\xdfe;\r\nhorizon  1;\r\n");
    folder.spn("fmt").exits(0);
    assert_eq!(std::fs::read(folder.path().join("model.spn")).unwrap(), b"place Gr\xf6\xdfe;\r\nhorizon 1;\r\n");
    spn_on("place  A\nplace B;", "fmt").exits(1).says("E002");
}

#[test]
fn blanks_that_end_a_line_of_a_comment_take_no_room() {
    let padded = format!("expect count(T) at 1 == 0 /* a{}\nb */ within 1;", " ".repeat(200));
    assert_eq!(Source::new("a.spn", padded).formatted().unwrap(), "expect count(T) at 1 == 0 /* a\nb */ within 1;\n");
}

fn samples() -> Vec<String> {
    let paths =
        ["examples", "stdlib", "tests/models", "tests/corpus"].into_iter().flat_map(|folder| files(folder, ".spn"));
    paths.map(|path| std::fs::read_to_string(path).unwrap()).collect()
}

/// A sample without its comments, cut at the blanks outside quotes.
fn words<'a>(sample: &'a str) -> Vec<&'a str> {
    let cut = |line: &'a str| {
        let mut is_quoted = false;
        line.split("//").next().unwrap().split(move |letter: char| {
            is_quoted ^= letter == '"';
            letter.is_whitespace() && !is_quoted
        })
    };
    sample.lines().flat_map(cut).filter(|word| !word.is_empty()).collect()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 300, failure_persistence: None, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn blanks_do_not_matter(sample in prop::sample::select(samples()), blanks in prop::collection::vec(prop::sample::select(vec![" ", "\t", "   ", " \u{a0}"]), 1..20)) {
        let spaced: String = words(&sample).iter().zip(blanks.iter().cycle()).map(|(word, blank)| format!("{word}{blank}")).collect();
        prop_assert_eq!(Source::new("a.spn", spaced).formatted().unwrap(), Source::new("a.spn", words(&sample).join(" ")).formatted().unwrap());
    }

    #[test]
    fn comments_survive_and_a_second_pass_changes_nothing(
        sample in prop::sample::select(samples()),
        gaps in prop::collection::vec(prop::sample::select(vec![" ", " ", " ", "\n", "\n\n\n", " // c\n", "/* c */", "\n/// c\n", " /* c\n d */ ", "\n/* c */ // c\n"]), 1..40),
    ) {
        let text: String = words(&sample).iter().zip(gaps.iter().cycle()).map(|(word, gap)| format!("{word} {gap}")).collect();
        let once = Source::new("a.spn", &text).formatted().unwrap();
        let solid = |text: &str| text.split_whitespace().collect::<String>();
        prop_assert_eq!(solid(&once), solid(&text));
        prop_assert_eq!(Source::new("a.spn", &once).formatted().unwrap(), once);
    }

    /// Whatever is done to a model, checking it ends with a net or with messages in the modeller's words.
    #[test]
    fn damage_gives_messages(sample in prop::sample::select(samples()), edits in prop::collection::vec((any::<prop::sample::Index>(), any::<prop::sample::Index>(), 0..4u8, "\\PC{0,2}"), 1..5)) {
        let mut parts: Vec<String> = sample.split_inclusive(|c: char| !c.is_alphanumeric()).map(String::from).collect();
        for (at, other, kind, junk) in edits {
            let (at, other) = (at.index(parts.len()), other.index(parts.len()));
            parts[at] = [String::new(), junk, parts[other].clone(), parts[at].repeat(2)][usize::from(kind)].clone();
        }
        if let Err(error) = Source::new("a.spn", parts.concat()).compile() {
            let text = error.to_string();
            prop_assert!(text.contains("[E") && !text.contains("kw_") && !text.contains("EOI"), "{}", text);
        }
    }
}
