//! The `fluidgps` command.

fn main() -> std::process::ExitCode {
    fluidgps::run_command(std::env::args_os()).into()
}
