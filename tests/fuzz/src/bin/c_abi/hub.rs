//! A hub with clients and a guest, on a simulator whose link adds anything. Each request that is
//! taken ends exactly once, at its own client, and one that has left hears nothing.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::ffi::c_void;

use rpbp::abi::{
    RPBP_EVENT_FAILED, RPBP_HUB_OPENING, RPBP_TAKEN, rpbp_capabilities, rpbp_event, rpbp_guest,
    rpbp_guest_config, rpbp_hub, rpbp_hub_config, rpbp_input,
};
use rpbp::guest::*;
use rpbp::hub::*;
use rpbridge_fuzz::{Script, sound_frames};
use rpbridge_protocol::hello::HostHello;
use rpbridge_protocol::{Channel, Flags, Head, MsgType, Seq, write_message};
use rpbridge_sim::{Options, Simulator};

use crate::Fenced;
use crate::codec::{any_request, check_capabilities};

/// The context of the hub, and of the guest.
#[derive(Default)]
struct End {
    now: Cell<u64>,
    sent: RefCell<Vec<u8>>,
}

#[derive(Default)]
struct Owner {
    /// Zero once it has left.
    id: Cell<u64>,
    open: RefCell<BTreeSet<u64>>,
}

fn context<T>(value: &T) -> *mut c_void {
    std::ptr::from_ref(value).cast_mut().cast()
}

unsafe extern "C" fn now_us(end: *mut c_void) -> u64 {
    // SAFETY: the context is an `End` that outlives the hub.
    unsafe { &*end.cast::<End>() }.now.get()
}

unsafe extern "C" fn send(end: *mut c_void, bytes: *const u8, len: usize) {
    // SAFETY: as above, and the header promises `len` bytes.
    let (end, bytes) = unsafe { (&*end.cast::<End>(), std::slice::from_raw_parts(bytes, len)) };
    end.sent.borrow_mut().extend(bytes);
}

unsafe extern "C" fn deliver(owner: *mut c_void, event: *const rpbp_event) {
    // SAFETY: each owner is an `Owner` that outlives the hub.
    let (owner, event) = unsafe { (&*owner.cast::<Owner>(), &*event) };
    assert_ne!(owner.id.get(), 0, "an event for a client that has left");
    assert!(usize::from(event.sample_count) <= event.samples.len());
    if u32::from(event.kind) <= RPBP_EVENT_FAILED {
        assert!(owner.open.borrow_mut().remove(&event.token), "{event:?}");
    }
}

/// # Safety
/// `hub` is live, and `link` is its context.
unsafe fn exchange(hub: *mut rpbp_hub, link: &End, sim: &mut Simulator) {
    let (now, mut buffer) = (link.now.get(), [0; 4096]);
    loop {
        let taken = sim.write(now, &link.sent.borrow());
        link.sent.borrow_mut().drain(..taken);
        let len = sim.read(now, &mut buffer);
        if len == 0 {
            return;
        }
        // SAFETY: the caller's promise.
        unsafe { rpbp_hub_input(hub, buffer.as_ptr(), len) };
    }
}

/// # Safety
/// `guest` is NULL, or live with `end` as its context.
unsafe fn feed(guest: *mut rpbp_guest, end: &End, bytes: &[u8]) {
    let mut input = rpbp_input {
        bytes: bytes.as_ptr(),
        len: bytes.len(),
    };
    // SAFETY: the caller's promise.
    while unsafe { rpbp_guest_step(guest, &mut input) } == RPBP_TAKEN {}
    sound_frames(&end.sent.take());
}

pub fn run(mut script: Script<'_>) {
    let (link, visitor) = (End::default(), End::default());
    let owners: [Owner; 3] = Default::default();
    let mut sim = Simulator::new(Options::default());
    let config = rpbp_hub_config {
        context: context(&link),
        now_us: Some(now_us),
        send: Some(send),
        deliver: Some(deliver),
        max_in_flight: script.u8().into(),
        ..Default::default()
    };
    let guest_config = rpbp_guest_config {
        context: context(&visitor),
        send: Some(send),
        has_room: None,
    };
    // SAFETY: the objects' memory and their contexts outlive every call.
    unsafe {
        let sizes = [rpbp_hub_size(), rpbp_guest_size()];
        let [mut hub_memory, mut guest_memory] = sizes.map(Fenced::new);
        let hub = rpbp_hub_init(hub_memory.start(), sizes[0], &config);
        exchange(hub, &link, &mut sim);
        assert_ne!(rpbp_hub_get_state(hub), RPBP_HUB_OPENING);
        let guest = rpbp_guest_init(guest_memory.start(), sizes[1], hub, &guest_config);
        let (mut seq, mut token, mut former) = (Seq(0), 0, 0);
        while let Some(step) = script.step().filter(|_| link.now.get() < 60_000_000) {
            let (owner, mut bytes) = (&owners[usize::from(step / 16) % 3], Vec::new());
            match step % 16 {
                0 => {
                    former = owner.id.take();
                    rpbp_hub_leave(hub, former);
                    owner.open.take();
                }
                1 => rpbp_hub_leave(hub, former),
                2 => rpbp_hub_withdraw(hub, owner.id.get()),
                3 => {
                    write_message(&mut bytes, script.head(), &script.bytes()[..]);
                    let cut = bytes.len() - usize::from(step >> 7);
                    rpbp_hub_input(hub, bytes.as_ptr(), cut);
                }
                4 => {
                    link.now.set(link.now.get() + (1 << (script.u8() % 23)));
                    if link.now.get() >= rpbp_hub_deadline(hub) {
                        rpbp_hub_timeout(hub);
                    }
                }
                5 if step < 0x80 => rpbp_hub_suspend(hub),
                5 => rpbp_hub_resume(hub),
                6 if step < 0xf0 => {
                    let head = Head::new(MsgType::HELLO, Channel::CONTROL, Seq(0));
                    let hello = HostHello::new(b"nonce");
                    seq = write_message(&mut bytes, head.with_flags(Flags::CBOR), &hello);
                    feed(guest, &visitor, &bytes);
                }
                6 => rpbp_guest_leave(guest),
                7 => {
                    let head = Head::new(MsgType::CMD_REQUEST, Channel::CONTROL, seq.advance());
                    write_message(&mut bytes, head, &script.command()[..]);
                    feed(guest, &visitor, &bytes);
                }
                8..=10 => exchange(hub, &link, &mut sim),
                _ => {
                    if owner.id.get() == 0 {
                        owner.id.set(rpbp_hub_join(hub, context(owner)));
                    }
                    (token, bytes) = (token + 1, script.bytes());
                    let request = any_request(&mut script, &bytes);
                    owner.open.borrow_mut().insert(token);
                    if rpbp_hub_submit(hub, owner.id.get(), token, &request) != RPBP_TAKEN {
                        assert!(owner.open.borrow_mut().remove(&token));
                    }
                }
            }
        }
        let mut capabilities = rpbp_capabilities::default();
        if rpbp_hub_capabilities(hub, &mut capabilities) == 0 {
            check_capabilities(&capabilities);
        }
        rpbp_hub_close(hub);
        assert!(!rpbp_hub_fault(hub).is_null());
    }
    assert!(owners.iter().all(|owner| owner.open.borrow().is_empty()));
}
