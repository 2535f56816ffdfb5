# The C library's tests are Cargo's, in ffi/rpbridge/tests.
LINTS += lint-capi

.PHONY: lint-capi
lint-capi:
	cppcheck --quiet --error-exitcode=1 --enable=warning,style,portability --std=c99 \
		--inline-suppr -I ffi/include ffi/rpbridge/examples ffi/rpbridge/tests/c
