//! The top-level verbs. Each has a file with its `Args` and its `run`.

mod daemon;
mod info;
mod list;
mod sim;

use rpbridge::Result;

use crate::Globals;

#[derive(Debug, clap::Subcommand)]
pub enum Verb {
    List(list::Args),
    Info(info::Args),
    Daemon(daemon::Args),
    Sim(sim::Args),
}

impl Verb {
    pub fn run(self, globals: &Globals) -> Result<()> {
        match self {
            Self::List(_) => list::run(globals),
            Self::Info(_) => info::run(globals),
            Self::Daemon(args) => daemon::run(args, globals),
            Self::Sim(args) => sim::run(args),
        }
    }
}
