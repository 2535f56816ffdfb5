TESTS += test-soak

SOAK := $(TARGET_DIR)/release/rpbridge-soak
SOAK_SEED ?= 1

.PHONY: soak test-soak
soak: binary
	$(SOAK) --seed $(SOAK_SEED)

test-soak: binary
	$(SOAK) --commands 60000
