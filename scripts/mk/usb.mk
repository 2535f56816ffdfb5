TESTS += test-usb

USB_SCENARIOS := $(addprefix tests/vm/scenarios/,simulator.sh libusb.sh)

.PHONY: test-usb
test-usb: binary
	$(VM_RUN) $(USB_SCENARIOS)
