//! Arguments whose words make sense only together, and so are parsed as one.

use clap::{ArgMatches, Args, Command, FromArgMatches};

/// A value that several words spell.
pub trait Phrase: Sized {
    /// The words, as clap takes and documents them.
    type Words: Args;

    /// The value, or what is wrong with the words.
    fn from_words(words: Self::Words) -> Result<Self, String>;
}

/// A [`Phrase`] among a verb's arguments.
#[derive(Clone, Debug)]
pub struct Together<T>(pub T);

impl<T: Phrase> Args for Together<T> {
    fn augment_args(command: Command) -> Command {
        T::Words::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        T::Words::augment_args_for_update(command)
    }
}

impl<T: Phrase> FromArgMatches for Together<T> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        T::from_words(T::Words::from_arg_matches(matches)?)
            .map(Self)
            .map_err(|why| clap::Error::raw(clap::error::ErrorKind::InvalidValue, why))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|value| *self = value)
    }
}
