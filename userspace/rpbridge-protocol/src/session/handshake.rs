//! Opens a session with a device that may still be in the middle of an earlier one.
//!
//! The firmware keeps everything across HELLO and USB reset: old replies wait in its FIFO, and half
//! a request may wait in its parser.

use super::outbox::Outbox;
use super::{Fault, Peer};
use crate::bytes::Sink;
use crate::clock::Micros;
use crate::command::{CborRequest, Request, Response};
use crate::error_frame::ErrorFrame;
use crate::frame::{Channel, Flags, Frame, MAX_FRAME_LEN, MsgType, Seq};
use crate::hello::{DeviceHello, HostHello, NONCE_LEN, Version};
use crate::status::Status;
use crate::storage::Storage;

/// How long the device gets to work through the zeros. After a bad CRC the firmware throws away
/// what it has buffered, so a HELLO right behind them could be lost.
const DRAIN_US: Micros = 30_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    /// Waiting for the HELLO reply.
    Hello,
    /// Zeros have gone out, to complete a frame that is stuck in the device.
    Draining,
    /// The HELLO reply had no nonce, so it may be an old one with old replies behind it. An ECHO of
    /// the nonce marks where they end.
    Fence(Seq),
    /// Waiting for the capability map.
    Capabilities(Seq),
}

/// What a handshake needs of its session.
pub(super) struct Context<'a, S, W> {
    pub(super) peer: &'a mut Peer<S>,
    pub(super) outbox: &'a mut Outbox,
    pub(super) nonce: &'a mut [u8; NONCE_LEN],
    pub(super) timeout: Micros,
    pub(super) now: Micros,
    pub(super) out: &'a mut W,
}

/// `Some` once the handshake is over.
pub(super) type HandshakeResult = Option<Result<(), Fault>>;

#[derive(Clone, Copy, Debug)]
pub(super) struct Handshake {
    stage: Stage,
    retry_at: Micros,
    give_up_at: Micros,
    /// What to blame if time runs out.
    fault: Fault,
}

impl Handshake {
    pub(super) fn start(cx: &mut Context<'_, impl Storage, impl Sink>) -> Self {
        let mut handshake = Self {
            stage: Stage::Hello,
            retry_at: 0,
            give_up_at: cx.now + cx.timeout * 5 / 2,
            fault: Fault::Silent,
        };
        renew(cx.nonce);
        handshake.send_hello(cx);
        handshake
    }

    pub(super) fn deadline(&self) -> Micros {
        self.retry_at.min(self.give_up_at)
    }

    pub(super) fn handle_timeout(
        &mut self,
        cx: &mut Context<'_, impl Storage, impl Sink>,
    ) -> HandshakeResult {
        if cx.now >= self.give_up_at {
            return Some(Err(self.fault));
        }
        match self.stage {
            _ if cx.now < self.retry_at => {}
            Stage::Draining => self.send_hello(cx),
            _ => self.flush(cx),
        }
        None
    }

    pub(super) fn handle(
        &mut self,
        Frame { head, payload }: Frame<'_>,
        cx: &mut Context<'_, impl Storage, impl Sink>,
    ) -> HandshakeResult {
        match (head.msg_type, self.stage) {
            (MsgType::HELLO, Stage::Hello | Stage::Draining) => {
                self.hello(&DeviceHello::decode(payload)?, cx)
            }
            (MsgType::ERROR, _) => self.error(ErrorFrame::decode(payload)?, cx),
            (MsgType::CMD_RESPONSE, Stage::Fence(seq)) if head.seq == seq => {
                let response = Response::decode(head.flags, payload)?;
                let echo = response.command == Request::Echo { data: &[] }.command();
                if echo && (response.result == cx.nonce || !response.status.is_ok()) {
                    return self.ask_capabilities(cx);
                }
                None
            }
            (MsgType::CMD_RESPONSE, Stage::Capabilities(seq)) if head.seq == seq => {
                match Response::decode(head.flags, payload) {
                    // The map is to follow in a frame of its own.
                    Some(r) if r.status.is_ok() && r.result.is_empty() => None,
                    Some(r) if r.status.is_ok() => Some(learn(cx.peer, r.result)),
                    _ => self.refused(cx),
                }
            }
            (MsgType::CAPABILITIES, Stage::Capabilities(_)) => Some(learn(cx.peer, payload)),
            _ => None,
        }
    }

    fn hello(
        &mut self,
        hello: &DeviceHello<'_>,
        cx: &mut Context<'_, impl Storage, impl Sink>,
    ) -> HandshakeResult {
        if hello.nonce.is_some_and(|nonce| nonce != cx.nonce) {
            return None;
        }
        if hello.identity.proto.major != Version::CURRENT.major {
            return Some(Err(Fault::Version(Some(hello.identity.proto))));
        }
        if cx.peer.known && hello.identity.serial != cx.peer.identity().serial {
            return Some(Err(Fault::Rebooted));
        }
        cx.peer.learn_identity(hello);
        if hello.nonce.is_some() {
            return self.ask_capabilities(cx);
        }
        let fence = Request::Echo { data: cx.nonce };
        let kind = (MsgType::CMD_REQUEST, Flags::NONE);
        let seq = cx.outbox.write_request(kind, &fence, cx.now, cx.out);
        self.enter(Stage::Fence(seq), cx.now + cx.timeout / 2);
        None
    }

    fn error(
        &mut self,
        error: ErrorFrame<'_>,
        cx: &mut Context<'_, impl Storage, impl Sink>,
    ) -> HandshakeResult {
        let names = |seq| (error.orig_channel, error.orig_seq) == (Channel::CONTROL, seq);
        match (self.stage, error.status) {
            (Stage::Hello, Status::ENOTSUP) if names(Seq(0)) => Some(Err(Fault::Version(None))),
            (Stage::Hello, Status::EBUSY) if names(Seq(0)) => Some(Err(Fault::Busy)),
            (Stage::Hello, Status::ECRC) => {
                self.flush(cx);
                None
            }
            (Stage::Fence(seq) | Stage::Capabilities(seq), status) if names(seq) => match status {
                Status::ECRC | Status::EPROTO | Status::EPERM => {
                    self.flush(cx);
                    None
                }
                _ if self.stage == Stage::Fence(seq) => self.ask_capabilities(cx),
                _ => self.refused(cx),
            },
            _ => None,
        }
    }

    /// The firmware takes binary requests only, so CBOR is tried second.
    fn refused(&mut self, cx: &mut Context<'_, impl Storage, impl Sink>) -> HandshakeResult {
        if core::mem::replace(&mut cx.peer.cbor_requests, true) {
            return Some(Err(Fault::Capabilities));
        }
        self.ask_capabilities(cx)
    }

    fn ask_capabilities(
        &mut self,
        cx: &mut Context<'_, impl Storage, impl Sink>,
    ) -> HandshakeResult {
        if cx.peer.known {
            return Some(Ok(()));
        }
        let request = Request::GetCapabilities;
        let seq = if cx.peer.cbor_requests {
            let request = CborRequest {
                command: request.command(),
                args: &[],
            };
            let kind = (MsgType::CMD_REQUEST, Flags::CBOR);
            cx.outbox.write_request(kind, &request, cx.now, cx.out)
        } else {
            let kind = (MsgType::CMD_REQUEST, Flags::NONE);
            cx.outbox.write_request(kind, &request, cx.now, cx.out)
        };
        self.fault = Fault::Capabilities;
        self.enter(Stage::Capabilities(seq), cx.now + cx.timeout);
        None
    }

    fn send_hello(&mut self, cx: &mut Context<'_, impl Storage, impl Sink>) {
        cx.outbox.restart_all();
        let kind = (MsgType::HELLO, Flags::CBOR, Channel::CONTROL);
        cx.outbox
            .write(kind, &HostHello::new(cx.nonce), cx.now, cx.out);
        self.enter(Stage::Hello, cx.now + cx.timeout / 2);
    }

    fn flush(&mut self, cx: &mut Context<'_, impl Storage, impl Sink>) {
        const ZEROS: [u8; 84] = [0; 84];

        // A slow answer to the last HELLO is still welcome; one to a later stage is not.
        if self.stage != Stage::Hello {
            renew(cx.nonce);
        }
        for _ in 0..MAX_FRAME_LEN.div_ceil(ZEROS.len()) {
            cx.out.put(&ZEROS);
        }
        self.enter(Stage::Draining, cx.now + DRAIN_US);
    }

    fn enter(&mut self, stage: Stage, retry_at: Micros) {
        self.stage = stage;
        self.retry_at = retry_at;
    }
}

fn renew(nonce: &mut [u8; NONCE_LEN]) {
    *nonce = u128::from_le_bytes(*nonce).wrapping_add(1).to_le_bytes();
}

fn learn(peer: &mut Peer<impl Storage>, map: &[u8]) -> Result<(), Fault> {
    if peer.learn(map) {
        Ok(())
    } else {
        Err(Fault::Capabilities)
    }
}
