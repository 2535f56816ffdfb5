# What those who depend on the crates rely on: the oldest Rust, features, licences and packages.
TESTS += test-package
LINTS += lint-oldest-rust lint-features lint-licences

OLDEST_RUST := $(shell sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
features_of = $(CARGO) tree --locked -p $(1) --all-features --edges normal --format '{p} {f}'

.PHONY: lint-oldest-rust lint-features lint-licences test-package
lint-oldest-rust:
	bin=$$(scripts/fetch-tool.sh rust $(OLDEST_RUST)) && RUSTC=$$bin/rustc RUSTFLAGS=-Clinker=cc \
		"$$bin/cargo" check --workspace --all-targets --locked --target-dir $(TARGET_DIR)/oldest

# Each crate is built alone, because a workspace build turns on the features that the others want.
lint-features:
	$(CARGO) clippy --locked --no-default-features -p rpbridge-protocol -- -D warnings
	$(CARGO) clippy --locked --no-default-features -p rpbridge -- -D warnings
	$(call features_of,rpbridge-cli) | grep -q 'serde_json .*preserve_order'
	tree=$$($(call features_of,rpbridge)) && ! echo "$$tree" | grep preserve_order

lint-licences:
	bin=$$(scripts/fetch-tool.sh cargo-deny 0.19.0) && "$$bin/cargo-deny" --locked check licenses

test-package:
	scripts/check-packages.sh $(TARGET_DIR)
