/* SPDX-License-Identifier: MIT OR Apache-2.0 */
/* Assertions for the C tests. Each program gets its device from RPBRIDGE_DEVICE. */
#ifndef CHECK_H
#define CHECK_H

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <rpbridge.h>

static inline void check(bool held, const char *what, int line)
{
	if (held)
		return;
	fprintf(stderr, "line %d: %s (last error: %s)\n", line, what, rpbridge_last_error());
	exit(1);
}

#define CHECK(condition) check((condition), #condition, __LINE__)
#define OK(call) CHECK((call) == RPBRIDGE_OK)
/* The call gives RPBRIDGE_ERR_`code`, with these words in its message. */
#define FAILS(call, code, words) \
	CHECK((call) == RPBRIDGE_ERR_##code && strstr(rpbridge_last_error(), words))
/* A string literal as a pointer and a length. */
#define BYTES(literal) (const uint8_t *)(literal), sizeof(literal) - 1
#define STARTS(array, literal) CHECK(!memcmp(array, literal, sizeof(literal) - 1))

#endif
