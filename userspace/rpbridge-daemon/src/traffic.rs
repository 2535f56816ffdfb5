//! Lets the daemon's owner see the bytes on every link.

use rpbridge::connection::Tap;

/// Makes a tap for each link that is opened.
#[derive(Default)]
pub struct Traffic(Option<Box<MakeTap>>);

type MakeTap = dyn Fn(&str, &str) -> Tap;

impl Traffic {
    /// `make_tap` is given each link's protocol and name.
    pub fn new(make_tap: impl Fn(&str, &str) -> Tap + 'static) -> Self {
        Self(Some(Box::new(make_tap)))
    }

    /// The tap for a link that has just been opened, if anyone wants its bytes.
    pub fn tap(&self, protocol: &str, link: &str) -> Option<Tap> {
        self.0.as_ref().map(|make_tap| make_tap(protocol, link))
    }
}
