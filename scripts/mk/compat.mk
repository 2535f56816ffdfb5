# Compatibility with the last release. tests/compat/README.md describes the checks.
TESTS += test-compat

.PHONY: test-compat
.SECONDEXPANSION:
test-compat: $$(PROFILE_DIR)/rpbridge $$(CLIB_DIR)/librpbridge.so build/librpbp.a
	RPBRIDGE=$< CLIB_DIR=$(CLIB_DIR) LIBRPBP=build/librpbp.a tests/compat/check.py
