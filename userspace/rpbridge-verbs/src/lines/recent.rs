//! The lines that were parsed lately. Scripts repeat theirs, and a copy is far cheaper than a parse.

use std::collections::HashMap;

use super::Overlap;
use super::node::Line;

const MAX_LINES: usize = 128;
const MAX_LINE_LEN: usize = 64;

#[derive(Default)]
pub(super) struct Recent {
    lines: HashMap<Vec<u8>, Line>,
    /// The node's name and the line that were last asked for.
    key: Vec<u8>,
}

impl Recent {
    pub(super) fn get(&mut self, node: &str, text: &str) -> Option<Line> {
        self.set_key(node, text)?;
        self.lines.get(&self.key).cloned()
    }

    /// Only a line that can be pipelined is kept. It is one command, which bounds its size, and any
    /// other spends its time waiting for the bridge.
    pub(super) fn keep(&mut self, node: &str, text: &str, line: &Line) {
        let pipelined = matches!(line, Line::Verb { verb, .. } if verb.overlap() != Overlap::Never);
        if pipelined && self.set_key(node, text).is_some() {
            if self.lines.len() == MAX_LINES {
                self.lines.clear();
            }
            self.lines.insert(self.key.clone(), line.clone());
        }
    }

    fn set_key(&mut self, node: &str, text: &str) -> Option<()> {
        (text.len() <= MAX_LINE_LEN).then(|| {
            self.key.clear();
            for part in [node, "\n", text] {
                self.key.extend_from_slice(part.as_bytes());
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::LineNode;

    fn keep(recent: &mut Recent, text: &str) -> bool {
        let line = LineNode::ANY.parse(text.as_bytes()).unwrap().unwrap();
        recent.keep("a", text, &line);
        recent.get("a", text).is_some()
    }

    #[test]
    fn a_line_is_known_only_on_its_own_node() {
        let mut recent = Recent::default();
        assert!(keep(&mut recent, "gpio set 30=1"));
        assert!(recent.get("b", "gpio set 30=1").is_none());
        assert!(recent.get("a", "gpio set 30=0").is_none());
    }

    #[test]
    fn what_is_kept_is_bounded() {
        let mut recent = Recent::default();
        for number in 0..300 {
            assert!(keep(&mut recent, &format!("gpio set 30=1 # {number}")));
            assert!(recent.lines.len() <= 128);
        }
        assert!(keep(&mut recent, &format!("{:64}", "gpio set 30=1")));
        assert!(!keep(&mut recent, &format!("{:65}", "gpio set 30=1")));
        assert!(!keep(&mut recent, "i2c xfer 0 w2048@8 0= w2048 0="));
    }
}
