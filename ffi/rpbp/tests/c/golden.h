/* SPDX-License-Identifier: MIT OR Apache-2.0 */
/* Runs the golden corpus through librpbp, in a program or in the kernel. */
#ifndef GOLDEN_H
#define GOLDEN_H

#include "rpbp.h"

#define GOLDEN_MAX_BYTES 70000

struct golden {
	/* The caller's: memory of rpbp_parser_size() and rpbp_reassembler_size(), and a reporter. */
	void *parser, *reassembler;
	void (*report)(const char *record, const char *what);
	unsigned int passed, failed;

	const char *name;
	bool wrong;
	struct rpbp_capabilities caps;
	size_t len;
	uint8_t bytes[GOLDEN_MAX_BYTES], scratch[GOLDEN_MAX_BYTES];
	/* The last request, which the next reply answers. */
	struct rpbp_request request;
	uint8_t request_bytes[RPBP_MAX_PAYLOAD_LEN];
};

/* Checks each record of one file's text, which it cuts up. */
void golden_check(struct golden *golden, char *text);

#endif
