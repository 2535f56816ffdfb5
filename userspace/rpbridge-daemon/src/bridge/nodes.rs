//! Which nodes a bridge has, and what serves a connection to each.

use rpbridge::{DeviceInfo, Error, ErrorKind, Port};
use rpbridge_protocol::responder::refusal;
use rpbridge_protocol::{Channel, Head, MsgType, Seq, Status, write_message};
use rpbridge_verbs::{LineNode, Outlet, error_line, json_text};

use super::data_node::{DataTalk, Writers};
use super::line_node::LineTalk;
use super::talk::{Say, Talk};

const TOO_MANY: &str = "the daemon has too many clients";

/// A socket in a bridge's folder.
#[derive(Clone, Debug)]
pub(super) enum Node {
    /// RPBP itself.
    Rpbp,
    /// One JSON line.
    Info,
    /// A line in, a line out.
    Lines(LineNode),
    /// Raw bytes in.
    Data(Outlet, Writers),
}

impl Node {
    pub(super) fn all(info: &DeviceInfo) -> Vec<Self> {
        let map = info.capabilities();
        let lines = LineNode::all(map).into_iter().map(Self::Lines);
        let data = Outlet::all(map).into_iter();
        let data = data.map(|outlet| Self::Data(outlet, Writers::default()));
        [Self::Rpbp, Self::Info]
            .into_iter()
            .chain(lines)
            .chain(data)
            .collect()
    }

    pub(super) fn name(&self) -> String {
        match self {
            Self::Rpbp => "rpbp".to_owned(),
            Self::Info => "info".to_owned(),
            Self::Lines(node) => node.name().to_owned(),
            Self::Data(outlet, _) => outlet.name(),
        }
    }

    /// What serves a new connection through `port`, or `None` if it speaks RPBP.
    pub(super) fn talk(
        &self,
        port: &Port,
        info: impl FnOnce() -> serde_json::Value,
    ) -> Option<Box<dyn Talk>> {
        match self {
            Self::Rpbp => None,
            Self::Info => Some(Box::new(Say((json_text(&info()) + "\n").into_bytes()))),
            Self::Lines(node) => Some(Box::new(LineTalk::new(port, node.clone()))),
            Self::Data(outlet, writers) => Some(Box::new(DataTalk::new(port, *outlet, writers))),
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
            Self::Lines(_) | Self::Data(..) => {
                error_line(&Error::new(ErrorKind::Busy, TOO_MANY)).into_bytes()
            }
        }
    }
}
