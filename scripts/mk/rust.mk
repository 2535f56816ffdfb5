TESTS += test-rust
LINTS += lint-rust

.PHONY: test-rust lint-rust
test-rust:
	$(CARGO) test --workspace --locked

lint-rust:
	$(CARGO) fmt --all --check
	$(CARGO) clippy --workspace --all-targets --locked -- -D warnings
	RUSTDOCFLAGS='-D warnings' $(CARGO) doc --workspace --lib --no-deps --locked
