//! The `fluidgps` command.

use std::io::Write;
use std::process::ExitCode;
use std::time::Duration;

/// After Ctrl-C, work that cannot look up, such as reading a trace, gets this long. Files are safe
/// either way.
const PATIENCE: Duration = Duration::from_secs(2);

fn main() -> ExitCode {
    let cancel = fluidgps::Cancel::default();
    let switch = cancel.clone();
    // Without a handler Ctrl-C still ends the program, only less politely.
    _ = ctrlc::set_handler(move || {
        switch.cancel();
        std::thread::sleep(PATIENCE);
        _ = writeln!(
            std::io::stderr(),
            "stopped: run the same command again to resume from what was finished"
        );
        std::process::exit(130);
    });
    fluidgps::run_command_until(std::env::args_os(), &cancel).into()
}
