// SPDX-License-Identifier: MIT OR Apache-2.0
/* Checks the corpus on standard input. */

#include <stdio.h>
#include <stdlib.h>

#include "golden.h"

static void report(const char *record, const char *what)
{
	printf("%s: %s\n", record, what);
}

int main(void)
{
	static struct golden golden = { .report = report };
	char *text = NULL;
	size_t size;

	golden.parser = malloc(rpbp_parser_size());
	golden.reassembler = malloc(rpbp_reassembler_size());
	if (getdelim(&text, &size, '\0', stdin) < 0)
		return 2;
	golden_check(&golden, text);
	printf("%u right, %u wrong\n", golden.passed, golden.failed);
	free(text);
	return golden.failed != 0;
}
