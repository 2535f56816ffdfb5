//! Edges and ticks, each on a descriptor.

use std::ffi::c_int;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Mutex;
use std::time::Duration;

use rpbridge::ops::gpio::{Edges, Event};
use rpbridge::{Bridge, Pin, Tick};

use crate::abi::{rpbridge_edge, rpbridge_tick};
use crate::args::{Buffer, Out, lock};
use crate::error::{Failure, Result, Void};

pub type Watch = Source<rpbridge::Watch>;
pub type Stream = Source<rpbridge::Stream>;

/// A watch or stream. The constant fields are outside the mutex, which a reader holds while it
/// waits.
pub struct Source<T> {
    fd: RawFd,
    /// A stream's time between ticks.
    period_us: u32,
    handle: Mutex<T>,
}

impl<T> Source<T> {
    fn read<I: Into<C>, C: Copy>(
        &self,
        next: impl Fn(&mut T, Option<Duration>) -> rpbridge::Result<Option<I>>,
        timeout_ms: c_int,
        (buffer, count): (Buffer<C>, Out<usize>),
    ) -> Result<()> {
        if buffer.len() == 0 {
            count.set(1)?;
            return Err(Failure::short(1, 0));
        }
        let timeout = u64::try_from(timeout_ms).ok().map(Duration::from_millis);
        let mut handle = lock(&self.handle);
        let first = next(&mut handle, timeout)?;
        let mut items = Vec::from_iter(first.map(Into::into));
        // An error is final, so one that ends this loop is given by the next call.
        while items.len() < buffer.len()
            && let Ok(Some(item)) = next(&mut handle, Some(Duration::ZERO))
        {
            items.push(item.into());
        }
        buffer.fill_counted(&items, count)
    }
}

impl From<Event> for rpbridge_edge {
    fn from(event: Event) -> Self {
        match event {
            Event::Edge(edge) => Self {
                host_us: edge.host_us,
                device_us: edge.device_us,
                pin: edge.pin.0,
                rising: edge.rising,
                ..Self::default()
            },
            Event::Lost(lost) => Self {
                lost,
                pin: Pin::NONE.0,
                ..Self::default()
            },
        }
    }
}

impl From<Tick> for rpbridge_tick {
    fn from(tick: Tick) -> Self {
        Self {
            host_us: tick.host_us,
            device_us: tick.device_us,
            missed: tick.missed,
            raw: std::array::from_fn(|channel| tick.sample(channel as u8).unwrap_or(0)),
            channels: tick.samples().map(|(channel, _)| 1 << channel).sum(),
            ..Self::default()
        }
    }
}

api! {
    fn rpbridge_watch_new(
        bridge: Bridge, pins[len]: Vec<Pin>, edges: Edges, watch: Out<*mut Watch>,
    ) {
        let handle = bridge.watch(&pins, edges, None)?;
        let fd = handle.fd()?.as_raw_fd();
        watch.give(Watch { fd, period_us: 0, handle: handle.into() })
    }

    fn rpbridge_watch_free(watch: Option<Box<Watch>>) -> Void {
        drop(watch);
        Ok(Void)
    }

    fn rpbridge_watch_fd(watch: &Watch) -> c_int {
        Ok(watch.fd)
    }

    fn rpbridge_watch_read(
        watch: &Watch, timeout_ms: c_int, edges[capacity]: Buffer<rpbridge_edge>,
        count: Out<usize>,
    ) {
        watch.read(rpbridge::Watch::next_event, timeout_ms, (edges, count))
    }

    fn rpbridge_stream_new(
        bridge: Bridge, channels[len]: &[u8], hz: u32, stream: Out<*mut Stream>,
    ) {
        let handle = bridge.stream(channels, hz)?;
        let (fd, period_us) = (handle.fd()?.as_raw_fd(), handle.period_us());
        stream.give(Stream { fd, period_us, handle: handle.into() })
    }

    fn rpbridge_stream_free(stream: Option<Box<Stream>>) -> Void {
        // A failure is not reported: dropping the handle stops the stream in any case.
        if let Some(stream) = stream
            && let Ok(handle) = stream.handle.into_inner()
        {
            _ = handle.stop();
        }
        Ok(Void)
    }

    fn rpbridge_stream_period_us(stream: &Stream) -> u32 {
        Ok(stream.period_us)
    }

    fn rpbridge_stream_fd(stream: &Stream) -> c_int {
        Ok(stream.fd)
    }

    fn rpbridge_stream_read(
        stream: &Stream, timeout_ms: c_int, ticks[capacity]: Buffer<rpbridge_tick>,
        count: Out<usize>,
    ) {
        stream.read(rpbridge::Stream::next_tick, timeout_ms, (ticks, count))
    }
}
