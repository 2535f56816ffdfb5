//! A set of indices whose iteration cost depends only on the number of members.

/// Indices that need attention, each listed once.
#[derive(Default)]
pub(super) struct ReadySet {
    list: Vec<usize>,
    listed: Vec<bool>,
}

impl ReadySet {
    pub(super) fn len(&self) -> usize {
        self.list.len()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    pub(super) fn add(&mut self, index: usize) {
        if self.listed.len() <= index {
            self.listed.resize(index + 1, false);
        }
        if !std::mem::replace(&mut self.listed[index], true) {
            self.list.push(index);
        }
    }

    /// Calls `handle` for each index, and keeps those for which it returns `true`.
    pub(super) fn process(&mut self, mut handle: impl FnMut(usize) -> bool) {
        self.list.retain(|&index| {
            self.listed[index] = handle(index);
            self.listed[index]
        });
    }
}
