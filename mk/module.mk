KDIR ?= /lib/modules/$(shell uname -r)/build
MODULE_DIR = $(BUILD_DIR)/module/for-$(shell echo '$(KDIR)' | cksum | cut -d ' ' -f 1)
VM_KERNELS := 6.1 6.12
RPBP_SOURCES := $(shell find ffi/rpbp/src userspace/rpbridge-protocol/src -name '*.rs') \
	$(wildcard ffi/rpbp/*.sh) ffi/include/rpbp.h

.PHONY: module librpbp dkms-tree vm-modules

# ARCH and CROSS_COMPILE reach Kbuild as usual.
module:
	+scripts/build-module.sh driver '$(KDIR)' $(MODULE_DIR)
	cp $(MODULE_DIR)/rpbridge.ko driver/

build/rpbp/%.o: $(RPBP_SOURCES)
	ffi/rpbp/build.sh $* $@

librpbp: build/librpbp.a
build/librpbp.a: build/rpbp/user.o
	$(AR) rcsD $@ $<

DKMS_DIR ?= $(BUILD_DIR)/dkms
DKMS_ARCH ?= $(subst aarch64,arm64,$(shell uname -m))
dkms-tree:
	+scripts/stage-module.sh driver $(DKMS_DIR) $$(ffi/rpbp/build.sh variants $(DKMS_ARCH))
	sed "s/@VERSION@/$$(sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)/" driver/dkms.conf \
		>$(DKMS_DIR)/dkms.conf

# The module for the rig's kernels, as build/module/KERNEL/rpbridge.ko.
vm-modules: $(addprefix vm-module-,$(VM_KERNELS))
vm_headers = $(if $(filter debug,$(1)),tests/vm/build-debug-kernel.sh,scripts/fetch-kernel.sh $(1) amd64)
vm-module-%:
	+STRICT=1 scripts/build-module.sh driver "$$($(call vm_headers,$*))/build" build/module/$* W=1
	+STRICT=1 scripts/build-module.sh tests/vm/golden "$$($(call vm_headers,$*))/build" \
		build/module/$*/golden
