TESTS += test-bench

BENCH := $(TARGET_DIR)/release/rpbridge-bench

.PHONY: bench bench-userspace test-bench
bench: bench-userspace
	$(MAKE) --no-print-directory bench-module

# CASES="gpio spi" runs only those.
bench-userspace: binary
	@$(BENCH) $(CASES)

test-bench: binary
	$(BENCH) --quick
