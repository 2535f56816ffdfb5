TESTS += test-rust test-check
LINTS += lint-rust

.PHONY: check test-check test-rust lint-rust
check:
	@scripts/check.sh

# This fails when a test needs a tool that scripts/test-tools.txt does not list for it.
test-check:
	scripts/with-basic-tools.sh scripts/check.sh

test-rust:
	$(CARGO) test --workspace --locked

lint-rust:
	$(CARGO) fmt --all --check
	$(CARGO) clippy --workspace --all-targets --locked -- -D warnings
	RUSTDOCFLAGS='-D warnings' $(CARGO) doc --workspace --lib --no-deps --locked
