# shellcheck shell=bash
# One test for each verdict that the rig can give; check.sh holds the expected ones.

test_passes() {
    expect Linux uname
    expect_error 'No such file' cat /absent
    exists '/sys/devices/platform/vhci_hcd.0/usb*'
}

test_fails_midway() {
    false
    true
}

test_gets_wrong_output() {
    expect Hurd uname
}

test_draws_a_backtrace() {
    echo l >/proc/sysrq-trigger
}

test_hangs() {
    sleep infinity
}

test_crashes_the_kernel() {
    echo c >/proc/sysrq-trigger
}

test_follows_the_crash() {
    true
}
