//! The `rpbridge man-pages` verb, which `make install` runs.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use clap::Command;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, roman};
use rpbridge::{Error, Result};

/// Write a manual page for each verb
#[derive(Debug, clap::Args)]
pub struct Args {
    /// An existing folder
    folder: PathBuf,
}

pub fn run(args: &Args) -> Result<()> {
    let mut command = crate::command().disable_help_subcommand(true);
    command.build();
    let folder = args.folder.display();
    write_pages(&command, &args.folder)
        .map_err(|error| Error::io(format_args!("cannot write to {folder}"), &error))
}

fn write_pages(command: &Command, folder: &Path) -> io::Result<()> {
    // clap_mangen would run the examples together as prose.
    let bare = command.clone().after_help(None).after_long_help(None);
    let man = Man::new(bare).source(concat!("rpbridge ", env!("CARGO_PKG_VERSION")));
    let mut page = Vec::new();
    man.render(&mut page)?;
    if let Some(text) = command.get_after_long_help().or(command.get_after_help()) {
        sections(&text.to_string()).to_writer(&mut page)?;
    }
    fs::write(folder.join(man.get_filename()), page)?;
    let mut verbs = command.get_subcommands().filter(|verb| !verb.is_hide_set());
    verbs.try_for_each(|verb| write_pages(verb, folder))
}

/// Converts help text to roff. Lines keep their layout, and a line such as `Examples:` starts a
/// section.
fn sections(text: &str) -> Roff {
    let mut roff = Roff::new();
    for (index, line) in text.lines().enumerate() {
        if let Some(title) = line.strip_suffix(':')
            && !line.starts_with(' ')
        {
            start_section(&mut roff, title);
            continue;
        }
        if index == 0 {
            start_section(&mut roff, "Notes");
        }
        roff.text([roman(line)]);
    }
    roff
}

fn start_section(roff: &mut Roff, title: &str) {
    roff.control("SH", [title.to_uppercase().as_str()]);
    roff.control("nf", []);
}
