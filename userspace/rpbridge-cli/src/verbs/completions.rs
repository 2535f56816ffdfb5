//! The `rpbridge completions` verb.

use std::io;
use std::os::fd::AsFd;

use clap_complete::Shell;
use rpbridge::Result;

use crate::{Globals, output};

const EXAMPLES: &str = "\
Examples:
  source <(rpbridge completions bash)
  rpbridge completions fish > ~/.config/fish/completions/rpbridge.fish";

/// Print a shell's completion script
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The shell
    shell: Shell,
}

pub fn run(args: &Args, globals: &Globals) -> Result<()> {
    globals.capture.refuse()?;
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut crate::command(), "rpbridge", &mut script);
    output::write(io::stdout().as_fd(), &script)
}
