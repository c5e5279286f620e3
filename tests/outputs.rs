//! Results reach the user whatever the shell or a scheduler does around the command.

#![cfg(unix)]

use std::io::Read;
use std::os::unix::fs::symlink;
use std::process::{Command, Stdio};

use crate::support::{Folder, ROOT};

const MODEL: &str = "place Up = 1; transition Fail: Up -> none after exponential(mean: 2);
    measure life = time_to(#Up == 0); expect life == 2 within 1%;";

/// A line for the shell, in which `$0` is `spn`.
fn shell(folder: &Folder, line: &str) -> Command {
    let mut command = Command::new("sh");
    command.current_dir(folder.path()).args(["-c", line, env!("CARGO_BIN_EXE_spn")]);
    command
}

#[test]
fn an_open_stream_is_added_to() {
    let folder = Folder::with(MODEL);
    symlink("/dev/stdout", folder.path().join("out.xml")).unwrap();
    for target in ["/dev/stdout >>", "/dev/stderr 2>>", "/dev/fd/1 >>", "/dev/fd/3 3>>", "out.xml >>"] {
        folder.write("log", "earlier\n");
        assert!(
            shell(&folder, &format!("\"$0\" test model.spn --junit {target} log")).output().unwrap().status.success()
        );
        let log = folder.read("log");
        assert!(log.starts_with("earlier\n") && log.contains("</testsuite"), "{target}: {log}");
    }
}

#[test]
fn later_output_follows_what_went_to_the_stream() {
    let folder = Folder::with(MODEL);
    shell(&folder, "{ echo before; \"$0\" graph model.spn -o /dev/stdout; echo after; } > log").status().unwrap();
    let log = folder.read("log");
    assert!(log.starts_with("before\n<svg") && log.ends_with("</svg>\nafter\n"), "{log}");
}

#[test]
fn a_link_to_nothing_gets_its_target() {
    let folder = Folder::with(MODEL);
    let at = |name: &str| folder.path().join(name);
    std::fs::create_dir(at("pictures")).unwrap();
    symlink("pictures/latest.svg", at("shown.svg")).unwrap();
    symlink("net.svg", at("pictures/latest.svg")).unwrap();
    folder.spn("graph model.spn -o shown.svg").exits(0);
    assert!(at("shown.svg").is_symlink() && at("pictures/latest.svg").is_symlink());
    assert!(folder.read("pictures/net.svg").starts_with("<svg"));

    symlink("circle.svg", at("circle.svg")).unwrap();
    symlink("missing/net.svg", at("astray.svg")).unwrap();
    folder.spn("graph model.spn -o circle.svg").exits(2).says("in a circle");
    folder.spn("graph model.spn -o astray.svg").exits(2).says("cannot write `astray.svg`");
    assert!(at("circle.svg").is_symlink() && at("astray.svg").is_symlink());
}

/// Sends a signal to a run that cannot finish in its `seconds`, and returns why the run says that it stopped.
fn stopped_by(signal: &str, preparation: &str, seconds: u32) -> serde_json::Value {
    let flags = format!("--method classic --step 0.0001 --trace --format json --max-time {seconds}");
    let folder = Folder::with(std::fs::read(format!("{ROOT}/examples/two_servers.spn")).unwrap());
    let mut command = shell(&folder, &format!("{preparation} exec \"$0\" run model.spn {flags}"));
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    // The first byte of the trace shows that solving has begun.
    child.stderr.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    assert!(shell(&folder, &format!("kill -{signal} {}", child.id())).status().unwrap().success());
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(3));
    serde_json::from_slice::<serde_json::Value>(&output.stdout).unwrap()["stopped"].take()
}

#[test]
fn sigterm_ends_with_the_best_result() {
    assert_eq!(stopped_by("TERM", "", 60), "interrupted");
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "slow"]
fn an_ignored_hangup_stays_ignored() {
    assert_eq!(stopped_by("HUP", "trap '' HUP;", 1), "time");
}

#[test]
#[ignore = "slow"]
fn a_name_that_promises_another_format_gets_a_warning() {
    let folder =
        Folder::with("param n = 1; place Up = n; transition Fail: Up -> none after exponential(mean: 2); horizon 1;");
    let cases = [
        ("report model.spn -o", "r.pdf", "HTML, not PDF", "r.htm"),
        ("graph model.spn -o", "n.PNG", "SVG, not PNG", "n.gv"),
        ("graph model.spn --format dot -o", "n.svg", "DOT, not SVG", "n.txt"),
        ("run model.spn --plot", "p.jpg", "SVG, not JPEG", "p.svg"),
        ("sweep model.spn --vary n=1,2 --plot", "s.png", "SVG, not PNG", "s"),
        ("sweep model.spn --vary n=1,2 -o", "s.parquet", "CSV, not PARQUET", "s.json"),
    ];
    for (command, wrong, warning, right) in cases {
        folder.spn(&format!("{command} {wrong}")).exits(0).says(&format!("warning: `{wrong}` holds {warning}"));
        assert!(!folder.read(wrong).is_empty());
        assert!(!folder.spn(&format!("{command} {right}")).exits(0).stderr.contains("warning"), "{right}");
    }
}
