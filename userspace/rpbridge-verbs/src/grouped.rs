//! Command-line arguments that make sense only together, and so are parsed as one value.

use clap::{ArgMatches, Args, Command, FromArgMatches};

/// A value that is parsed from several arguments.
pub trait ArgGroup: Sized {
    /// The unparsed arguments, as clap collects and documents them.
    type RawArgs: Args;

    /// Parses the arguments, or returns a message that says what is wrong with them.
    fn from_args(args: Self::RawArgs) -> Result<Self, String>;
}

/// Adapts an [`ArgGroup`] for use among a verb's clap arguments.
#[derive(Clone, Debug)]
pub struct Grouped<T>(pub T);

impl<T: ArgGroup> Args for Grouped<T> {
    fn augment_args(command: Command) -> Command {
        T::RawArgs::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        T::RawArgs::augment_args_for_update(command)
    }
}

impl<T: ArgGroup> FromArgMatches for Grouped<T> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        T::from_args(T::RawArgs::from_arg_matches(matches)?)
            .map(Self)
            .map_err(|why| clap::Error::raw(clap::error::ErrorKind::InvalidValue, why))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}
