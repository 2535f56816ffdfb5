//! A cache of parsed lines. Scripts repeat their lines, and a clone is far cheaper than a parse.

use std::collections::HashMap;

use super::Overlap;
use super::node::Line;

const MAX_LINES: usize = 128;
const MAX_LINE_LEN: usize = 64;

#[derive(Default)]
pub(super) struct ParseCache {
    lines: HashMap<Vec<u8>, Line>,
    /// A reusable buffer for the key, which is the node's name and the line.
    key: Vec<u8>,
}

impl ParseCache {
    pub(super) fn get(&mut self, node: &str, text: &str) -> Option<Line> {
        if !self.set_key(node, text) {
            return None;
        }
        self.lines.get(&self.key).cloned()
    }

    /// Caches a line if it can be pipelined. Such a line is one command, which bounds its size. Any
    /// other line spends its time waiting for the bridge, not being parsed.
    pub(super) fn insert(&mut self, node: &str, text: &str, line: &Line) {
        let pipelined = matches!(line, Line::Verb { verb, .. } if verb.overlap() != Overlap::Never);
        if pipelined && self.set_key(node, text) {
            if self.lines.len() == MAX_LINES {
                self.lines.clear();
            }
            self.lines.insert(self.key.clone(), line.clone());
        }
    }

    /// Returns `false` if the line is too long to cache.
    fn set_key(&mut self, node: &str, text: &str) -> bool {
        if text.len() > MAX_LINE_LEN {
            return false;
        }
        self.key.clear();
        for part in [node, "\n", text] {
            self.key.extend_from_slice(part.as_bytes());
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::LineNode;

    fn insert(cache: &mut ParseCache, text: &str) -> bool {
        let line = LineNode::ANY.parse(text.as_bytes()).unwrap();
        cache.insert("a", text, &line);
        cache.get("a", text).is_some()
    }

    #[test]
    fn a_line_is_known_only_on_its_own_node() {
        let mut cache = ParseCache::default();
        assert!(insert(&mut cache, "gpio set 30=1"));
        assert!(cache.get("b", "gpio set 30=1").is_none());
        assert!(cache.get("a", "gpio set 30=0").is_none());
    }

    #[test]
    fn the_cache_is_bounded() {
        let mut cache = ParseCache::default();
        for number in 0..300 {
            assert!(insert(&mut cache, &format!("gpio set 30=1 # {number}")));
            assert!(cache.lines.len() <= 128);
        }
        assert!(insert(&mut cache, &format!("{:64}", "gpio set 30=1")));
        assert!(!insert(&mut cache, &format!("{:65}", "gpio set 30=1")));
        assert!(!insert(&mut cache, "i2c xfer 0 w2048@8 0= w2048 0="));
    }
}
