//! The lines `lock` and `unlock`, which last as long as their client.

use std::fmt::Display;
use std::time::Duration;

use rpbridge::ops::lock::{self, Resource};
use rpbridge::{Error, Result};
use serde_json::{Value, json};

use crate::{Context, values};

pub(super) const LOCK_USAGE: &str = "lock [RESOURCE...] [--wait TIME] keeps buses, pins or the ADC \
    for this client, such as i2c0 spi1 gpio30 adc0 onewire0; a bus's node locks that bus";
pub(super) const UNLOCK_USAGE: &str = "unlock [RESOURCE...] gives back those locks, or all";

/// The arguments of a `lock` or `unlock` line.
#[derive(Clone, Debug, Default)]
pub(super) struct Locks {
    resources: Vec<Resource>,
    wait: Option<Duration>,
}

impl Locks {
    /// Parses a `lock` line's arguments. Without a resource among them, it locks `own`.
    pub(super) fn parse_lock(words: &[&str], own: Option<Resource>) -> Result<Self> {
        let mut locks = Self::default();
        let mut words = words.iter().copied();
        while let Some(word) = words.next() {
            let time = match word.strip_prefix("--wait") {
                Some("") => words.next().or(Some("")),
                Some(rest) => rest.strip_prefix('='),
                None => None,
            };
            match time {
                Some(time) => locks.wait = Some(values::duration(time).map_err(Error::invalid)?),
                None => locks.resources.push(resource(word)?),
            }
        }
        if locks.resources.is_empty() {
            locks.resources.extend(own);
        }
        Ok(locks)
    }

    pub(super) fn parse_unlock(words: &[&str]) -> Result<Self> {
        let resources = words.iter().map(|word| resource(word));
        Ok(Self {
            resources: resources.collect::<Result<_>>()?,
            wait: None,
        })
    }

    pub(super) async fn lock(&self, context: &Context) -> Result<()> {
        let holder = lock::holder_name(context.host.process_id());
        lock::lock_as(&context.port, &self.resources, self.wait, &holder).await
    }

    pub(super) async fn unlock(&self, context: &Context) -> Result<()> {
        lock::unlock(&context.port, &self.resources).await
    }
}

fn resource(word: &str) -> Result<Resource> {
    values::resource(word).map_err(Error::invalid)
}

/// Lists locks, each with its holder, as `info` does.
pub fn locks_json(locks: impl Iterator<Item = (Resource, impl Display)>) -> Value {
    let entry = |(resource, holder): (Resource, _)| json!({ "resource": resource.to_string(), "holder": format!("{holder}") });
    locks.map(entry).collect()
}
