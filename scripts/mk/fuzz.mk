# Each entry in tests/fuzz/src/bin is a target. `make -j4 fuzz` runs four at once, and `make fuzz-NAME` one.

LINTS += lint-fuzz

# Each target runs for this much processor time.
FUZZ_SECONDS ?= 600
FUZZ_TARGETS ?= $(basename $(notdir $(wildcard tests/fuzz/src/bin/*)))
FUZZ_WORK := $(BUILD_DIR)/fuzz
FUZZ_CRATE := --manifest-path tests/fuzz/Cargo.toml
FUZZ_TRIPLE = $(shell rustc --print host-tuple)
FUZZ_FLAGS := --cfg fuzzing -Cpasses=sancov-module $(addprefix -Cllvm-args=-sanitizer-coverage-, \
	level=4 inline-8bit-counters pc-table trace-compares)

.PHONY: fuzz fuzz-build lint-fuzz
fuzz: $(addprefix fuzz-,$(FUZZ_TARGETS))

# Naming the host as the target keeps the flags from build scripts.
fuzz-build:
	RUSTFLAGS='$(FUZZ_FLAGS)' $(CARGO) build $(FUZZ_CRATE) --release \
		--target $(FUZZ_TRIPLE) --target-dir $(TARGET_DIR)/fuzz $(addprefix --bin ,$(FUZZ_TARGETS))
	tests/fuzz/seeds.py $(FUZZ_WORK)/seeds

fuzz-%: fuzz-build
	@tests/fuzz/run.sh $(TARGET_DIR)/fuzz/$(FUZZ_TRIPLE)/release/$* $(FUZZ_WORK) $(FUZZ_SECONDS)

lint-fuzz:
	$(CARGO) fmt $(FUZZ_CRATE) --check
	$(CARGO) clippy $(FUZZ_CRATE) --target-dir $(TARGET_DIR) --no-default-features -- -D warnings

# The targets are fuzzed with the very versions that ship.
fuzz-build lint-fuzz: tests/fuzz/Cargo.lock
tests/fuzz/Cargo.lock: Cargo.lock
	cp $< $@
