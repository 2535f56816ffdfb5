//! A guest of a hub, fed and drained by C.

use core::ffi::c_void;
use core::ptr;

use rpbridge_protocol::guest::{Context, Guest, Step};
use rpbridge_protocol::hub::Delivery;

use crate::abi::*;
use crate::hub::{Host, Route};
use crate::raw::{Callback, Region, consume, place, size_with};

/// What a `struct rpbp_guest` is.
pub(crate) struct GuestHandle {
    guest: Guest<Region>,
    /// Null once the guest has left.
    hub: *mut rpbp_hub,
    to_client: Callback,
    has_room: Option<unsafe extern "C" fn(*mut c_void) -> bool>,
}

// SAFETY: only the template is ever shared, and its pointers are all null.
unsafe impl Sync for GuestHandle {}

static TEMPLATE: GuestHandle = GuestHandle {
    guest: Guest::new(&mut [], &mut []),
    hub: ptr::null_mut(),
    to_client: Callback {
        send: None,
        context: ptr::null_mut(),
    },
    has_room: None,
};

impl GuestHandle {
    pub(crate) fn deliver(&mut self, delivery: Delivery<'_>) {
        // SAFETY: C gave this function for this context.
        let room = self
            .has_room
            .is_none_or(|has_room| unsafe { has_room(self.to_client.context) });
        self.guest.deliver(delivery, room, &mut self.to_client);
    }

    /// # Safety
    /// `guest` is NULL or came from [`rpbp_guest_init`], and nothing else is using it or its hub.
    unsafe fn of<'a>(guest: *mut rpbp_guest) -> Option<(&'a mut Self, &'a mut Host)> {
        // SAFETY: the caller's promise.
        unsafe {
            let handle = guest.cast::<Self>().as_mut()?;
            let host = Host::of(handle.hub)?;
            Some((handle, host))
        }
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn rpbp_guest_size() -> usize {
    size_with::<GuestHandle>(2)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn rpbp_guest_init(
    memory: *mut c_void,
    size: usize,
    hub: *mut rpbp_hub,
    config: *const rpbp_guest_config,
) -> *mut rpbp_guest {
    // SAFETY: the crate's contract.
    let parts = unsafe {
        (
            Host::of(hub),
            config.as_ref(),
            place::<_, 2>(memory, size, &TEMPLATE),
        )
    };
    let (Some(host), Some(config), Some((handle, regions))) = parts else {
        return ptr::null_mut();
    };
    if config.send.is_none() {
        return ptr::null_mut();
    }
    let Some(client) = host.join(Route::Guest(memory.cast())) else {
        return ptr::null_mut();
    };
    for (storage, region) in handle.guest.storage_mut().into_iter().zip(regions) {
        *storage = region;
    }
    handle.guest.bind(client);
    handle.hub = hub;
    handle.to_client = Callback {
        send: config.send,
        context: config.context,
    };
    handle.has_room = config.has_room;
    memory.cast()
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn rpbp_guest_step(
    guest: *mut rpbp_guest,
    input: *mut rpbp_input,
) -> rpbp_offer {
    // SAFETY: the crate's contract.
    let (Some((handle, host)), Some(input)) = (unsafe { (GuestHandle::of(guest), input.as_mut()) })
    else {
        return RPBP_NEED_INPUT;
    };
    handle.guest.tell_losses(&mut handle.to_client);
    let mut context = Context {
        hub: &mut host.hub,
        now: host.router.now(),
        to_device: &mut host.router.to_device(),
        to_client: &mut handle.to_client,
    };
    // SAFETY: the crate's contract.
    match unsafe { consume(input, |input| handle.guest.step(input, &mut context)) } {
        Step::Progress => RPBP_TAKEN,
        Step::Hungry => RPBP_NEED_INPUT,
        Step::Full => RPBP_FULL,
        Step::Wait => RPBP_WAIT,
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn rpbp_guest_leave(guest: *mut rpbp_guest) {
    // SAFETY: the crate's contract.
    if let Some((handle, host)) = unsafe { GuestHandle::of(guest) } {
        host.leave(handle.guest.id(), true);
        handle.hub = ptr::null_mut();
    }
}

declared!(
    rpbp_guest_size,
    rpbp_guest_init,
    rpbp_guest_step,
    rpbp_guest_leave
);
