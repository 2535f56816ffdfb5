# Cross builds for Debian's arm64 kernels, and their test, which is too slow for `make test`.

.PHONY: arm64-tools arm64-modules test-arm64
arm64-tools:
	scripts/setup.sh scripts/packages/optional/arm64.txt

arm64-modules: $(addprefix arm64-module-,6.1 6.12)
arm64-module-%: arm64-tools
	+STRICT=1 scripts/build-module.sh driver "$$(scripts/fetch-kernel.sh $* arm64)/build" \
		build/module/$*-arm64 W=1 ARCH=arm64 CROSS_COMPILE=aarch64-linux-gnu-

test-arm64: arm64-modules
	tests/arm64/cargo.sh build --locked -p rpbridge-cli --target-dir $(BUILD_DIR)/arm64/target
	tests/arm64/run.sh 6.1
	tests/arm64/run.sh 6.12
