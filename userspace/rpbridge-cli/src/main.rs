//! The `rpbridge` command.

#![forbid(unsafe_code)]

fn main() -> std::process::ExitCode {
    rpbridge_cli::main()
}
