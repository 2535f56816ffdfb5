//! Moves bytes between a socket and the model, and advances the model in real time.

use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{MsgFlags, recv, send};

use super::handle::{Shared, State};
use crate::device::Device;
use crate::fifo::Fifo;
use crate::{Micros, Presence, Simulator};

const BUFFER: usize = 64 << 10;
/// A thread that was kept waiting catches up in steps of this length and sends what each one made,
/// so that the firmware does not take the delay for a host that has stopped reading.
const CATCH_UP_STEP: Micros = 4000;

/// What the socket's bytes mean to the model.
pub(crate) trait Attachment {
    /// No more than this is read ahead from the socket.
    const INPUT_LIMIT: usize;

    /// Brings the model up to `now`, gives it what it will take of `input`, and adds to `output`.
    fn exchange(
        &mut self,
        simulator: &mut Simulator,
        now: Micros,
        input: &mut Fifo,
        output: &mut Fifo,
    ) -> io::Result<()>;

    fn next_wakeup(&self, simulator: &Simulator) -> Option<Micros>;
}

/// A socket that carries plain RPBP.
pub(super) struct ByteStream {
    buffer: Vec<u8>,
}

impl ByteStream {
    pub fn new() -> Self {
        Self {
            buffer: vec![0; BUFFER],
        }
    }
}

impl Attachment for ByteStream {
    const INPUT_LIMIT: usize = BUFFER;

    fn exchange(
        &mut self,
        simulator: &mut Simulator,
        now: Micros,
        input: &mut Fifo,
        output: &mut Fifo,
    ) -> io::Result<()> {
        let connection = simulator.disconnects();
        loop {
            let room = &mut self.buffer[..BUFFER.saturating_sub(output.len())];
            let read = simulator.read(now, room);
            output.push(&room[..read]);
            if simulator.disconnects() != connection {
                return Ok(());
            }
            let written = simulator.write(now, input.as_slice());
            input.consume(written);
            if written == 0 {
                return Ok(());
            }
        }
    }

    fn next_wakeup(&self, simulator: &Simulator) -> Option<Micros> {
        simulator.next_wakeup()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ServeEnd {
    Stopped,
    HostConnected,
    HostLeft,
    DeviceLeft,
}

pub(super) struct Pump {
    shared: Arc<Shared>,
    waker: UnixStream,
    input: Fifo,
    output: Fifo,
    buffer: Vec<u8>,
    /// The model's time, and how far it is behind the clock.
    time: Micros,
    lag: Micros,
    /// The device's count of disconnects when the buffers were last emptied.
    connection: u64,
}

impl Pump {
    pub fn new(shared: Arc<Shared>, waker: UnixStream) -> Self {
        let (input, output) = Default::default();
        Self {
            shared,
            waker,
            input,
            output,
            buffer: vec![0; BUFFER],
            time: 0,
            lag: 0,
            connection: 0,
        }
    }

    pub fn inspect<T>(&self, f: impl FnOnce(&Device) -> T) -> T {
        f(&self.shared.lock().simulator.device)
    }

    /// Runs the device with no host until it is present and, given a listener, a host has come.
    pub fn await_host(&mut self, listener: Option<&UnixListener>) -> io::Result<ServeEnd> {
        self.input.clear();
        let mut acceptable = false;
        loop {
            let mut state = self.shared.lock();
            if state.stopping {
                return Ok(ServeEnd::Stopped);
            }
            self.time = self.shared.now();
            state.simulator.advance(self.time);
            state.report();
            if std::mem::replace(&mut self.connection, state.simulator.disconnects())
                != self.connection
            {
                self.output.clear();
            }
            let present = state.simulator.presence() != Presence::Absent;
            if present && (acceptable || listener.is_none()) {
                return Ok(ServeEnd::HostConnected);
            }
            let wakeup = state.simulator.next_wakeup();
            drop(state);
            self.lag = 0;
            let listen_fd = match listener {
                Some(listener) if present => Some((listener.as_fd(), PollFlags::POLLIN)),
                _ => None,
            };
            acceptable = !self.sleep(listen_fd, wakeup)?.is_empty();
        }
    }

    /// Serves a host until one of the two leaves.
    pub fn serve<A: Attachment>(
        &mut self,
        attachment: &mut A,
        stream: &UnixStream,
    ) -> io::Result<ServeEnd> {
        let shared = Arc::clone(&self.shared);
        shared.lock().simulator.record_mut().counters.connections += 1;
        let (mut ready, mut more_to_read) = (PollFlags::POLLIN, true);
        loop {
            let mut state = shared.lock();
            if state.stopping {
                return Ok(ServeEnd::Stopped);
            }
            let hung_up = ready.intersects(PollFlags::POLLHUP | PollFlags::POLLERR);
            self.catch_up(attachment, &mut state, stream)?;
            if hung_up || ready.contains(PollFlags::POLLIN) {
                more_to_read = self.receive(stream);
            }
            self.exchange(attachment, &mut state, stream)?;
            if state.simulator.disconnects() != self.connection {
                return Ok(ServeEnd::DeviceLeft);
            }
            if hung_up {
                return Ok(ServeEnd::HostLeft);
            }
            let wakeup = attachment.next_wakeup(&state.simulator);
            drop(state);
            let mut wanted = PollFlags::empty();
            wanted.set(
                PollFlags::POLLIN,
                more_to_read && self.input.len() < A::INPUT_LIMIT,
            );
            wanted.set(PollFlags::POLLOUT, !self.output.is_empty());
            ready = self.sleep(Some((stream.as_fd(), wanted)), wakeup)?;
        }
    }

    /// Brings the model's time up to the clock's. While the socket is full the gap stays as it is:
    /// only time that the host really had counts against it.
    fn catch_up(
        &mut self,
        attachment: &mut impl Attachment,
        state: &mut State,
        stream: &UnixStream,
    ) -> io::Result<()> {
        let now = self.shared.now();
        self.flush(stream);
        if !self.output.is_empty() {
            self.time = self.time.max(now - self.lag);
        }
        while self.output.is_empty()
            && self.time < now
            && state.simulator.disconnects() == self.connection
        {
            let due = attachment.next_wakeup(&state.simulator).unwrap_or(now);
            self.time = due.max(self.time + CATCH_UP_STEP).min(now);
            if self.time < now {
                self.exchange(attachment, state, stream)?;
            }
        }
        self.lag = now - self.time;
        Ok(())
    }

    fn exchange(
        &mut self,
        attachment: &mut impl Attachment,
        state: &mut State,
        stream: &UnixStream,
    ) -> io::Result<()> {
        while state.simulator.disconnects() == self.connection {
            attachment.exchange(
                &mut state.simulator,
                self.time,
                &mut self.input,
                &mut self.output,
            )?;
            state.report();
            let was_full = self.output.len() >= BUFFER;
            self.flush(stream);
            if !was_full || self.output.len() >= BUFFER {
                break;
            }
        }
        Ok(())
    }

    /// Returns false at the end of the host's bytes.
    fn receive(&mut self, stream: &UnixStream) -> bool {
        match recv(stream.as_raw_fd(), &mut self.buffer, MsgFlags::MSG_DONTWAIT) {
            Ok(count) => {
                self.input.push(&self.buffer[..count]);
                count > 0
            }
            Err(errno) => matches!(errno, Errno::EAGAIN | Errno::EINTR),
        }
    }

    /// A failure needs no action here: `poll` reports a socket that has room again, or is dead.
    fn flush(&mut self, stream: &UnixStream) {
        if !self.output.is_empty() {
            let flags = MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_NOSIGNAL;
            self.output
                .consume(send(stream.as_raw_fd(), self.output.as_slice(), flags).unwrap_or(0));
        }
    }

    /// Sleeps until the socket is ready, the model's `wakeup` is due or a handle has acted.
    fn sleep(
        &self,
        socket: Option<(BorrowedFd<'_>, PollFlags)>,
        wakeup: Option<Micros>,
    ) -> io::Result<PollFlags> {
        let waker = PollFd::new(self.waker.as_fd(), PollFlags::POLLIN);
        let mut fds = [
            waker.clone(),
            socket.map_or(waker, |(fd, wanted)| PollFd::new(fd, wanted)),
        ];
        let fds = &mut fds[..1 + usize::from(socket.is_some())];
        let timeout = wakeup
            .map(|at| Duration::from_micros((at + self.lag).saturating_sub(self.shared.now())));
        match ppoll(fds, timeout.map(Into::into), None).map_err(io::Error::from) {
            Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
            _ => {}
        }
        if fds[0].any() == Some(true) {
            recv(self.waker.as_raw_fd(), &mut [0; 64], MsgFlags::MSG_DONTWAIT)?;
        }
        Ok(fds
            .get(1)
            .and_then(PollFd::revents)
            .unwrap_or(PollFlags::empty()))
    }
}
