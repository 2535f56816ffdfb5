//! The state of one session.

use crate::{Service, Transport, Version};
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

/// The numbers by which a head unit names a session's two transports.
pub(crate) const PRIMARY: i32 = 1;
pub(crate) const SECONDARY: i32 = 2;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Phase {
    Starting,
    Running,
    Ending,
}

/// Audio or video.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Stream {
    pub transport: Transport,
    pub mtu: usize,
    pub phase: Phase,
    /// The deadline for the peer's answer.
    pub deadline: Option<Duration>,
    /// The stream's hash id, which some head units give before version 5.
    pub hash: Option<i32>,
}

/// One application's session with a head unit.
#[derive(Debug)]
pub struct Session {
    /// The agreed version.
    pub version: Version,
    /// The largest payload of a frame.
    pub mtu: usize,
    /// Whether RegisterAppInterface has succeeded.
    pub registered: bool,
    /// The transport that it was started on.
    pub primary: Transport,
    /// Its registered secondary transport.
    pub secondary: Option<Transport>,
    /// Before version 5, the head unit learns the version from the first frame after the start.
    pub(crate) version_final: bool,
    pub(crate) hash: Option<i32>,
    /// The transport on which the application awaits the answer to its registration.
    pub(crate) joining: Option<Transport>,
    pub(crate) streams: BTreeMap<Service, Stream>,
    /// The transports that the head unit allows for audio and video, best first.
    pub(crate) preferences: BTreeMap<Service, Vec<i64>>,
    pub(crate) last_heard: Duration,
    pub(crate) heartbeats: bool,
    /// When our unanswered heartbeat went out.
    pub(crate) probed: Option<Duration>,
    /// The deadline for the answer to our EndService.
    pub(crate) ending: Option<Duration>,
    /// The correlation ids of the application's unanswered requests.
    pub(crate) requests: VecDeque<i32>,
}

impl Session {
    pub(crate) fn new(now: Duration, primary: Transport, version: Version, mtu: usize) -> Self {
        Self {
            version,
            mtu,
            registered: false,
            primary,
            secondary: None,
            version_final: true,
            hash: None,
            joining: None,
            streams: BTreeMap::new(),
            preferences: BTreeMap::new(),
            last_heard: now,
            heartbeats: false,
            probed: None,
            ending: None,
            requests: VecDeque::new(),
        }
    }

    /// Returns the transport that carries audio or video, while that runs.
    pub fn stream_transport(&self, service: Service) -> Option<Transport> {
        self.streams
            .get(&service)
            .filter(|s| s.phase == Phase::Running)
            .map(|s| s.transport)
    }

    pub(crate) fn uses(&self, transport: Transport) -> bool {
        [Some(self.primary), self.secondary, self.joining].contains(&Some(transport))
    }

    pub(crate) fn best_transport(&self, service: Service) -> Option<Transport> {
        let Some(order) = self.preferences.get(&service) else {
            return Some(self.primary);
        };
        order
            .iter()
            .find_map(|number| match i32::try_from(*number) {
                Ok(PRIMARY) => Some(self.primary),
                Ok(SECONDARY) => self.secondary,
                _ => None,
            })
    }

    pub(crate) fn heartbeat_due(&self, period: Duration) -> Option<Duration> {
        if !self.heartbeats || self.version.0 < 3 {
            return None;
        }
        Some(self.probed.unwrap_or(self.last_heard) + period)
    }
}
