#[cfg(target_os = "linux")]
#[allow(clippy::disallowed_methods)]
mod hangup;

fn main() -> std::process::ExitCode {
    #[cfg(target_os = "linux")]
    hangup::keep_ignored();
    spn::cli::run(std::env::args_os())
}
