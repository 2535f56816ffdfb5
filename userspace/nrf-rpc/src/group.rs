//! Groups, and the peer's ids for them.

use crate::Error;
use std::time::Duration;

/// The most groups on one link.
pub const MAX_GROUPS: usize = 64;
/// The longest group name, in bytes.
pub const MAX_NAME: usize = 255;

/// This end's id for a group. Ids count from 0 in the order that groups are added.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Group(pub u8);

#[derive(Debug)]
pub(crate) struct Binding {
    pub name: Vec<u8>,
    /// The peer's id.
    pub peer: Option<u8>,
    /// When to send an init that asks for the peer's id.
    pub init_at: Option<Duration>,
    /// When a packet with our id for the group last arrived.
    pub last_heard: Duration,
}

#[derive(Debug, Default)]
pub(crate) struct Groups(Vec<Binding>);

impl Groups {
    pub fn add(&mut self, name: &[u8]) -> Result<Group, Error> {
        if let Some(group) = self.find(name) {
            return Ok(group);
        } else if name.is_empty() || name.len() > MAX_NAME || self.0.len() == MAX_GROUPS {
            return Err(Error::Group);
        }
        self.0.push(Binding {
            name: name.to_vec(),
            peer: None,
            init_at: None,
            last_heard: Duration::ZERO,
        });
        Ok(Group(self.0.len() as u8 - 1))
    }

    pub fn find(&self, name: &[u8]) -> Option<Group> {
        self.iter()
            .find(|(_, binding)| binding.name == name)
            .map(|(group, _)| group)
    }

    pub fn get(&self, group: Group) -> Option<&Binding> {
        self.0.get(usize::from(group.0))
    }

    pub fn get_mut(&mut self, group: Group) -> Option<&mut Binding> {
        self.0.get_mut(usize::from(group.0))
    }

    pub fn iter(&self) -> impl Iterator<Item = (Group, &Binding)> {
        (0..=u8::MAX).map(Group).zip(&self.0)
    }
}
