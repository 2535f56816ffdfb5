//! The root of `librpbp.a`, which `build.sh` compiles.

#![no_std]

extern crate rpbp;

/// No one defines the function that this calls, so the library links only if the optimiser has
/// removed every path to a panic.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    unsafe extern "C" {
        safe fn rpbp_has_a_reachable_panic() -> !;
    }
    rpbp_has_a_reachable_panic()
}
