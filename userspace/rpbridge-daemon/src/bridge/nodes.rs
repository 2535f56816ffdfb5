//! Which nodes a bridge has, and what serves a connection to each.

use rpbridge::{DeviceInfo, Port};
use rpbridge_protocol::responder::refusal;
use rpbridge_protocol::{Channel, Head, MsgType, Seq, Status, write_message};

use super::talk::{Say, Talk};

const TOO_MANY: &str = "the daemon has too many clients";

/// A socket in a bridge's folder.
#[derive(Clone, Debug)]
pub(super) enum Node {
    /// RPBP itself.
    Rpbp,
    /// One JSON line.
    Info,
}

impl Node {
    pub(super) fn all(_info: &DeviceInfo) -> Vec<Self> {
        vec![Self::Rpbp, Self::Info]
    }

    pub(super) fn name(&self) -> String {
        match self {
            Self::Rpbp => "rpbp".to_owned(),
            Self::Info => "info".to_owned(),
        }
    }

    /// What serves a new connection through `port`, or `None` if it speaks RPBP.
    pub(super) fn talk(
        &self,
        _port: &Port,
        info: impl FnOnce() -> serde_json::Value,
    ) -> Option<Box<dyn Talk>> {
        match self {
            Self::Rpbp => None,
            Self::Info => Some(Box::new(Say(format!("{}\n", info()).into_bytes()))),
        }
    }

    /// What a client is told when there is no room for it.
    pub(super) fn refusal(&self) -> Vec<u8> {
        match self {
            Self::Rpbp => {
                let mut frame = Vec::new();
                let head = Head::new(MsgType::ERROR, Channel::CONTROL, Seq(0));
                write_message(&mut frame, head, &refusal(head, Status::EBUSY, TOO_MANY));
                frame
            }
            Self::Info => format!("{}\n", serde_json::json!({ "error": TOO_MANY })).into_bytes(),
        }
    }
}
