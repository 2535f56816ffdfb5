//! Asynchronous bulk transfers, which `rusb` offers only through its raw bindings.

#![expect(unsafe_code, reason = "this is the libusb module")]

use std::collections::VecDeque;
use std::io;
use std::os::fd::RawFd;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use mio::Interest;
use rusb::constants::*;
use rusb::{Context, DeviceHandle, UsbContext, ffi};

/// Reads that are always queued on a busy link. Each is one packet long: a longer one would sit on
/// a frame that ends with a full packet, since the zero-length packet is optional. Together they
/// hold twice the device's FIFO.
const READS: usize = 128;
/// A link opens with reads for one USB frame, and adds another after every few packets. Cancelling
/// a read waits for the host controller, which would slow a program that runs one command.
const FIRST_READS: usize = 19;
const PACKETS_PER_NEW_READ: usize = 8;
const WRITES: usize = 8;
const WRITE_LEN: usize = 4096;
/// How long cancelled transfers may take to come back.
const CANCEL_WAIT: Duration = Duration::from_secs(2);

/// The part of a transfer that libusb points to.
struct Shared {
    busy: AtomicBool,
}

/// One transfer and its buffer, which libusb owns while it is busy.
struct Transfer {
    raw: NonNull<ffi::libusb_transfer>,
    shared: NonNull<Shared>,
    buffer: NonNull<[u8]>,
}

// SAFETY: it is the only owner of what it points to, and libusb transfers may change threads.
unsafe impl Send for Transfer {}

extern "system" fn completed(raw: *mut ffi::libusb_transfer) {
    // SAFETY: `user_data` is the transfer's `Shared`, which is never freed while it is busy.
    let shared = unsafe { &*(*raw).user_data.cast::<Shared>() };
    shared.busy.store(false, Ordering::Release);
}

impl Transfer {
    fn new(handle: &DeviceHandle<Context>, endpoint: u8, len: usize) -> rusb::Result<Self> {
        // SAFETY: it only allocates.
        let raw =
            NonNull::new(unsafe { ffi::libusb_alloc_transfer(0) }).ok_or(rusb::Error::NoMem)?;
        let shared = NonNull::from(Box::leak(Box::new(Shared { busy: false.into() })));
        let buffer = NonNull::from(Box::leak(vec![0; len].into_boxed_slice()));
        // SAFETY: all three are live allocations, and `Transfers` keeps the handle open for longer.
        unsafe {
            ffi::libusb_fill_bulk_transfer(
                raw.as_ptr(),
                handle.as_raw(),
                endpoint,
                buffer.as_ptr().cast(),
                0,
                completed,
                shared.as_ptr().cast(),
                0,
            );
        }
        Ok(Self {
            raw,
            shared,
            buffer,
        })
    }

    fn busy(&self) -> &AtomicBool {
        // SAFETY: it lives until `drop`, and is only ever shared.
        unsafe { &self.shared.as_ref().busy }
    }

    fn is_busy(&self) -> bool {
        self.busy().load(Ordering::Acquire)
    }

    /// The libusb record and the buffer, unless libusb has them.
    fn parts(&mut self) -> Option<(&mut ffi::libusb_transfer, &mut [u8])> {
        if self.is_busy() {
            return None;
        }
        // SAFETY: libusb does not touch a transfer that is not busy, and `&mut self` is exclusive.
        Some(unsafe { (self.raw.as_mut(), self.buffer.as_mut()) })
    }

    /// Queues the first `len` bytes of the buffer, or all of it.
    fn submit(&mut self, len: usize) -> rusb::Result<()> {
        let (raw, buffer) = self.parts().ok_or(rusb::Error::Busy)?;
        raw.length = len.min(buffer.len()) as i32;
        self.busy().store(true, Ordering::Release);
        // SAFETY: the transfer is filled in and idle, and its length is within its buffer.
        let code = unsafe { ffi::libusb_submit_transfer(self.raw.as_ptr()) };
        if code == 0 {
            return Ok(());
        }
        self.busy().store(false, Ordering::Release);
        Err(match code {
            LIBUSB_ERROR_NO_DEVICE => rusb::Error::NoDevice,
            LIBUSB_ERROR_NO_MEM => rusb::Error::NoMem,
            _ => rusb::Error::Io,
        })
    }

    /// What was transferred, once the transfer is back. A new one counts as an empty success.
    fn result(&mut self) -> Option<io::Result<&[u8]>> {
        let (raw, buffer) = self.parts()?;
        let is_write = raw.endpoint & LIBUSB_ENDPOINT_IN == 0;
        Some(match raw.status {
            // libusb calls a transfer completed even if the kernel took it back half done.
            LIBUSB_TRANSFER_COMPLETED if is_write && raw.actual_length < raw.length => {
                Err(io::ErrorKind::WriteZero.into())
            }
            LIBUSB_TRANSFER_COMPLETED => {
                Ok(&buffer[..buffer.len().min(raw.actual_length as usize)])
            }
            LIBUSB_TRANSFER_STALL => Err(io::ErrorKind::ConnectionRefused.into()),
            LIBUSB_TRANSFER_NO_DEVICE => Err(io::ErrorKind::NotConnected.into()),
            status => Err(io::Error::other(format!("USB transfer status {status}"))),
        })
    }

    /// Its endpoint, if it found that halted.
    fn halted(&mut self) -> Option<u8> {
        let (raw, _) = self.parts()?;
        (raw.status == LIBUSB_TRANSFER_STALL).then_some(raw.endpoint)
    }

    fn cancel(&self) {
        if self.is_busy() {
            // SAFETY: the transfer is live. Cancelling one that has just finished is harmless.
            unsafe { ffi::libusb_cancel_transfer(self.raw.as_ptr()) };
        }
    }
}

impl Drop for Transfer {
    fn drop(&mut self) {
        // One that never came back is leaked, since the kernel may still write to it.
        if !self.is_busy() {
            // SAFETY: these came from `new`, and libusb is done with them.
            unsafe {
                ffi::libusb_free_transfer(self.raw.as_ptr());
                drop(Box::from_raw(self.shared.as_ptr()));
                drop(Box::from_raw(self.buffer.as_ptr()));
            }
        }
    }
}

/// Both directions of a claimed interface. Each queue is in the order of submission.
pub(super) struct Transfers {
    reads: VecDeque<Transfer>,
    writes: VecDeque<Transfer>,
    input: u8,
    packet_len: usize,
    packets: usize,
    // Last, so that it is closed after the transfers are freed.
    handle: DeviceHandle<Context>,
}

impl Transfers {
    pub(super) fn start(
        handle: DeviceHandle<Context>,
        input: u8,
        packet_len: usize,
        output: u8,
    ) -> rusb::Result<Self> {
        let make = |count, endpoint, len| -> rusb::Result<VecDeque<_>> {
            (0..count)
                .map(|_| Transfer::new(&handle, endpoint, len))
                .collect()
        };
        let mut transfers = Self {
            reads: make(FIRST_READS, input, packet_len)?,
            writes: make(WRITES, output, WRITE_LEN)?,
            input,
            packet_len,
            packets: 0,
            handle,
        };
        for read in &mut transfers.reads {
            read.submit(usize::MAX)?;
        }
        Ok(transfers)
    }

    /// The descriptors to wait on. usbfs reports a finished transfer as *writable*.
    pub(super) fn descriptors(&self) -> io::Result<Vec<(RawFd, Interest)>> {
        unsafe extern "system" {
            fn libusb_free_pollfds(list: *const *mut ffi::libusb_pollfd);
        }

        // SAFETY: the context is live.
        let list = unsafe { ffi::libusb_get_pollfds(self.handle.context().as_raw()) };
        if list.is_null() {
            return Err(io::ErrorKind::OutOfMemory.into());
        }
        let mut found = Vec::new();
        // SAFETY: the list ends with a null, and is freed after use.
        unsafe {
            while let Some(entry) = (*list.add(found.len())).as_ref() {
                let interest = match entry.events & libc::POLLOUT {
                    0 => Interest::READABLE,
                    _ => Interest::WRITABLE,
                };
                found.push((entry.fd, interest));
            }
            libusb_free_pollfds(list);
        }
        Ok(found)
    }

    pub(super) fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let oldest = &mut self.writes[0];
        oldest.result().ok_or(io::ErrorKind::WouldBlock)??;
        let len = bytes.len().min(WRITE_LEN);
        if let Some((_, buffer)) = oldest.parts() {
            buffer[..len].copy_from_slice(&bytes[..len]);
        }
        oldest.submit(len).map_err(io::Error::other)?;
        self.writes.rotate_left(1);
        Ok(len)
    }

    /// Also takes back finished writes, so it must be called on every wake-up.
    pub(super) fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if buffer.len() < self.packet_len {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        let (mut len, mut drained) = (0, false);
        // Empty packets could otherwise keep this loop going for good.
        for _ in 0..4 * READS {
            match self.reads[0].result() {
                // What came before a failure is handed over first; the failure stays for next time.
                Some(Err(_)) if len > 0 => break,
                Some(result) => {
                    let packet = result?;
                    let Some(room) = buffer.get_mut(len..len + packet.len()) else {
                        break;
                    };
                    room.copy_from_slice(packet);
                    len += packet.len();
                    if self.reads[0].submit(usize::MAX).is_err() {
                        self.fail_oldest_read();
                    } else {
                        self.reads.rotate_left(1);
                        self.grow();
                    }
                }
                None => {
                    if !self.reap(Duration::ZERO)? {
                        drained = true;
                        break;
                    }
                }
            }
        }
        if len > 0 {
            return Ok(len);
        }
        for write in &mut self.writes {
            write.result().transpose()?;
        }
        Err(if drained {
            io::ErrorKind::WouldBlock
        } else {
            io::ErrorKind::Interrupted
        }
        .into())
    }

    /// A read that cannot be added is skipped: the ones that are queued will report any failure.
    fn grow(&mut self) {
        self.packets = self.packets.wrapping_add(1);
        if self.reads.len() < READS
            && self.packets.is_multiple_of(PACKETS_PER_NEW_READ)
            && let Ok(mut read) = Transfer::new(&self.handle, self.input, self.packet_len)
            && read.submit(usize::MAX).is_ok()
        {
            self.reads.push_back(read);
        }
    }

    fn fail_oldest_read(&mut self) {
        if let Some((raw, _)) = self.reads[0].parts() {
            raw.status = LIBUSB_TRANSFER_ERROR;
        }
    }

    /// Has libusb take back finished transfers, and says whether there were any. It takes only a
    /// few in a call, and mio will not report the rest again.
    fn reap(&mut self, timeout: Duration) -> io::Result<bool> {
        let before = self.busy_count();
        match self.handle.context().handle_events(Some(timeout)) {
            Ok(()) => Ok(self.busy_count() < before),
            Err(rusb::Error::Interrupted) => Ok(true),
            Err(error) => Err(io::Error::other(error)),
        }
    }

    fn busy_count(&self) -> usize {
        self.reads
            .iter()
            .chain(&self.writes)
            .filter(|t| t.is_busy())
            .count()
    }
}

impl Drop for Transfers {
    fn drop(&mut self) {
        // Newest first, or each cancellation would hand the endpoint to the next in the queue.
        self.reads
            .iter()
            .chain(&self.writes)
            .rev()
            .for_each(Transfer::cancel);
        let deadline = Instant::now() + CANCEL_WAIT;
        while self.busy_count() > 0 && Instant::now() < deadline {
            if self.reap(CANCEL_WAIT / 20).is_err() {
                break;
            }
        }
        // Only now that nothing is queued, as libusb asks. And only what is halted: this restarts
        // the host's data toggle, and a device that keeps its own would then lose a packet.
        for queue in [&mut self.reads, &mut self.writes] {
            if let Some(endpoint) = queue.iter_mut().find_map(Transfer::halted) {
                // The next claim shows whether it helped.
                let _ = self.handle.clear_halt(endpoint);
            }
        }
    }
}
