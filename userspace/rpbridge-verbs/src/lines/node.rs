//! Which line nodes a bridge has, and how a node's line becomes a command line.

use std::cell::RefCell;
use std::time::Duration;

use clap::error::{ContextKind, ErrorKind};
use clap::{CommandFactory, FromArgMatches, Parser};
use rpbridge::protocol::CapabilityMap;
use rpbridge::protocol::escape::Printable;
use rpbridge::{Error, Result};

use super::recent::Recent;
use crate::report::spaced;
use crate::{Verb, values};

/// How much of a client's own text an error repeats.
const MAX_MESSAGE_CHARS: usize = 300;

#[derive(Parser)]
#[command(name = "", no_binary_name = true)]
struct Grammar {
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    verb: Verb,
}

thread_local! {
    /// Building it takes far longer than parsing a line.
    static GRAMMAR: RefCell<clap::Command> = RefCell::new(Grammar::command());
    static RECENT: RefCell<Recent> = RefCell::default();
}

/// What a line asks for.
#[derive(Clone)]
pub(super) enum Line {
    Verb { verb: Verb, json: bool },
    Sleep(Duration),
    Help(String),
}

/// Where lines are read. A node leaves out the words that name it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LineNode {
    name: String,
    /// What goes before the verb.
    subsystem: Option<&'static str>,
    /// What goes after it.
    place: Option<String>,
}

impl LineNode {
    /// For whole command lines, less the `rpbridge`.
    pub const ANY: Self = Self {
        name: String::new(),
        subsystem: None,
        place: None,
    };

    /// Those that a board has.
    pub fn all(map: CapabilityMap<'_>) -> Vec<Self> {
        let node = |subsystem: &'static str, suffix: String, place: Option<String>| Self {
            name: format!("{subsystem}{suffix}"),
            subsystem: Some(subsystem),
            place,
        };
        let placed = |subsystem, place: String| node(subsystem, place.clone(), Some(place));
        let mut nodes = vec![node("sys", String::new(), None)];
        nodes.extend(map.i2c().map(|bus| placed("i2c", bus.idx.to_string())));
        for bus in map.spi() {
            let selects = 0..bus.cs_pins().count();
            nodes.extend(selects.map(|select| placed("spi", format!("{}.{select}", bus.idx))));
        }
        nodes.extend(map.gpio().map(|_| node("gpio", String::new(), None)));
        nodes.extend(map.pwm().map(|_| node("pwm", String::new(), None)));
        nodes.extend(map.adc().map(|adc| node("adc", adc.idx.to_string(), None)));
        nodes.extend(map.onewire().map(|unit| {
            let index = format!("--index={}", unit.idx);
            node("onewire", unit.idx.to_string(), Some(index))
        }));
        nodes
    }

    /// The name of its socket.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// `None` for a blank line or a comment.
    pub(super) fn parse(&self, line: &[u8]) -> Option<Result<Line>> {
        let Ok(text) = str::from_utf8(line) else {
            return Some(Err(Error::invalid("the line is not UTF-8 text")));
        };
        if let Some(known) = RECENT.with_borrow_mut(|recent| recent.get(&self.name, text)) {
            return Some(Ok(known));
        }
        let keep =
            |line: &Line| RECENT.with_borrow_mut(|recent| recent.keep(&self.name, text, line));
        Some(self.parse_text(text)?.inspect(keep))
    }

    fn parse_text(&self, text: &str) -> Option<Result<Line>> {
        let words = text.trim_start_matches('\u{feff}').split_whitespace();
        let remark = |word: &str| word.starts_with('#') && values::colour(word).is_err();
        let words: Vec<_> = words.take_while(|word| !remark(word)).collect();
        let first = words.first().filter(|word| !word.starts_with('#'))?;
        Some(match (first.to_ascii_lowercase().as_str(), &words[1..]) {
            ("sleep", time) => values::duration(&time.join(" "))
                .map(Line::Sleep)
                .map_err(Error::invalid),
            ("help" | "-h" | "--help", []) => Ok(Line::Help(self.verbs())),
            _ => self.parse_verb(words),
        })
    }

    fn parse_verb(&self, words: Vec<&str>) -> Result<Line> {
        let mut words: Vec<_> = words.into_iter().map(str::to_owned).collect();
        let is_verb = |word: &String| !word.starts_with('-');
        let at = words.iter().position(is_verb);
        let at = at.ok_or_else(|| Error::invalid("no verb: try help"))?;
        words[at].make_ascii_lowercase();
        // These subsystems have no line node of their own.
        let apart = self.subsystem == Some("sys") && ["uart", "dmx", "i2s"].contains(&&*words[at]);
        if let Some(subsystem) = self.subsystem.filter(|_| !apart) {
            if let Some(place) = self.place.clone().filter(|_| words[at] != "help") {
                words.insert(at + 1, place);
            }
            words.insert(0, subsystem.to_owned());
        }
        let matches = GRAMMAR.with_borrow_mut(|grammar| grammar.try_get_matches_from_mut(words));
        match matches.and_then(|mut matches| Grammar::from_arg_matches_mut(&mut matches)) {
            Ok(Grammar { verb, json }) => Ok(Line::Verb { verb, json }),
            Err(error) if error.kind() == ErrorKind::DisplayHelp => {
                Ok(Line::Help(self.usage(&error.render().to_string())))
            }
            Err(error) => Err(usage_error(&error)),
        }
    }

    /// A help page on one line, in this node's words.
    fn usage(&self, page: &str) -> String {
        let subsystem = format!("Usage: {} ", self.subsystem.unwrap_or_default());
        let page = page.replace(&subsystem, "Usage: ");
        let implied = |text: &str| {
            let words = ["<BUS>", "<CHIP>", "--index"];
            self.place.is_some() && words.iter().any(|word| text.trim_start().starts_with(word))
        };
        let lines = page.lines().take_while(|line| *line != "Examples:");
        let lines = lines.filter(|line| !implied(line) && !line.trim().is_empty());
        let lines = lines.map(|line| spaced(line.split_whitespace().filter(|word| !implied(word))));
        lines.collect::<Vec<_>>().join(" | ")
    }

    fn verbs(&self) -> String {
        GRAMMAR.with_borrow(|grammar| {
            let own = self.subsystem.and_then(|s| grammar.find_subcommand(s));
            let verbs = own.unwrap_or(grammar).get_subcommands();
            let verbs = verbs.map(clap::Command::get_name).filter(|v| *v != "help");
            verbs.chain(["sleep", "help"]).collect::<Vec<_>>().join(" ")
        })
    }
}

/// What is wrong with a command line, in one short line.
pub fn usage_error(error: &clap::Error) -> Error {
    let message = match (error.kind(), error.get(ContextKind::InvalidSubcommand)) {
        (ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand, _) => "no verb: try help".to_owned(),
        (ErrorKind::InvalidSubcommand, Some(verb)) => format!("no verb '{verb}': try help"),
        _ => {
            let text = error.render().to_string();
            let cause = text.lines().take_while(|line| !line.is_empty());
            spaced(cause.flat_map(str::split_whitespace).skip(1))
        }
    };
    let message: String = message.chars().take(MAX_MESSAGE_CHARS).collect();
    Error::invalid(Printable(message.as_bytes()).to_string())
}
