//! Commands that keep running, on a pseudo-terminal: the token game, and `--watch`.
#![cfg(target_os = "linux")]

use std::fs::File;
use std::io::{Read, Write};
use std::process::Child;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use crate::support::{Folder, command};

/// Only a command that hangs takes so long.
const PATIENCE: Duration = Duration::from_secs(60);

struct Terminal {
    child: Child,
    keyboard: File,
    screen: Receiver<u8>,
}

impl Terminal {
    fn start(folder: &Folder, arguments: &str) -> Self {
        let pair = nix::pty::openpty(None, None).unwrap();
        let stream = || pair.slave.try_clone().unwrap();
        let child = command(folder.path(), arguments)
            .env("NO_COLOR", "1")
            .stdin(stream())
            .stdout(stream())
            .stderr(stream())
            .spawn();
        let (keyboard, (sender, screen)) = (File::from(pair.master), channel());
        let output = std::io::BufReader::new(keyboard.try_clone().unwrap());
        std::thread::spawn(move || output.bytes().map_while(Result::ok).try_for_each(|byte| sender.send(byte)));
        Self { child: child.unwrap(), keyboard, screen }
    }

    /// Reads on until some `text` has been shown.
    #[track_caller]
    fn shows(&mut self, text: &str) -> &mut Self {
        let mut seen = Vec::new();
        while !seen.ends_with(text.as_bytes()) {
            let Ok(byte) = self.screen.recv_timeout(PATIENCE) else {
                panic!("no `{text}` in:\n{}", String::from_utf8_lossy(&seen))
            };
            seen.push(byte);
        }
        self
    }

    #[track_caller]
    fn enter(&mut self, line: &str) -> &mut Self {
        writeln!(self.shows("\n> ").keyboard, "{line}").unwrap();
        self
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            std::process::Command::new("kill").arg(self.child.id().to_string()).status().unwrap();
            self.child.wait().unwrap();
        }
    }
}

#[test]
fn the_token_game_fires_undoes_and_explains() {
    let folder = Folder::with(
        "place Up = 2, Down, Shop, Night, Spare;
        transition Fail: Up -> Down after deterministic(5) servers infinite;
        transition Dusk: none -> Night after deterministic(2) unless Night;
        transition Take: Down -> Shop immediate when #Night == 0;
        transition Swap: Shop, Spare -> Up after deterministic(1) unless Night;",
    );
    let mut game = Terminal::start(&folder, "trace model.spn --interactive --plot game.svg");
    game.shows("t = 0: 2 * Up").shows("Dusk   ends at 2, age 0").shows("Fail   2 clocks; the first ends at 5");
    game.enter("Fail").shows("Fail at 0: Up 2 → 1").shows("1   Take   immediate");
    game.enter("Dusk").shows("`Take` must fire first");
    game.enter("undo").shows("t = 0: 2 * Up");
    game.enter("1").shows("Dusk at 2").shows("age 2");
    game.enter("").shows("Fail at 5");
    game.enter("why Take").shows("its guard `#Night == 0` is false, with #Night = 1");
    game.enter("why Swap").shows("it needs 1 from `Spare`, which holds 0; `Night` holds 1, and must hold fewer than 1");
    game.enter("Swop").shows("did you mean `Swap`?");
    game.enter("until 9").shows("t = 9: 2 * Down, Night").shows("nothing is enabled");
    game.enter("until 3").shows("that time has passed");
    game.enter("quit");
    assert!(game.child.wait().unwrap().success() && folder.read("game.svg").contains("Night"));
}

#[test]
fn watching_follows_the_model_and_its_data() {
    let model = "let n = column(\"n.csv\", \"n\"); place P = floor(n[0]); measure held = 1000 * n[0] + 0 * mean(#P); horizon 1;";
    let folder = Folder::with(model);
    let mut watch = Terminal::start(folder.write("n.csv", "n\n7\n"), "run model.spn --watch --format csv");
    watch.shows("7000").shows("watching 2 files");
    folder.write("n.csv", "n\n12\n");
    watch.shows("n.csv has changed").shows("12000").shows("watching");
    folder.write("model.spn", "place P = ;");
    watch.shows("E001").shows("watching 1 file");
    std::fs::rename(folder.write("new", model).path().join("new"), folder.path().join("model.spn")).unwrap();
    watch.shows("12000");
}

#[test]
fn a_save_cancels_the_run_before() {
    let folder = Folder::with("param idle = 1; place P; transition T: none -> P after uniform(0, 1); horizon 9;");
    let mut watch = Terminal::start(&folder, "run model.spn --watch --method sample --tol 1e-9 --max-time 0");
    watch.shows("W002");
    folder.write("model.spn", "place P = ;");
    watch.shows("the run before is cancelled").shows("E001");
    for command in ["check", "report"] {
        Terminal::start(&folder, &format!("{command} model.spn --watch")).shows("E001").shows("watching 1 file");
    }
}
