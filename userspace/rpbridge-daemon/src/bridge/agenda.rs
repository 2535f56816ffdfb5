//! A set of indices that costs nothing for those that are not in it.

/// Indices that need attention, each listed once.
#[derive(Default)]
pub(super) struct Agenda {
    list: Vec<usize>,
    listed: Vec<bool>,
}

impl Agenda {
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

    /// Attends to each. Those for which `attend` returns `true` stay listed.
    pub(super) fn work(&mut self, mut attend: impl FnMut(usize) -> bool) {
        self.list.retain(|&index| {
            self.listed[index] = attend(index);
            self.listed[index]
        });
    }
}
