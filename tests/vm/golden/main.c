// SPDX-License-Identifier: GPL-2.0
/* Runs a corpus file through the object that rpbridge.ko links, and loads only if all is right. */

#include <linux/kernel_read_file.h>
#include <linux/module.h>
#include <linux/sizes.h>
#include <linux/vmalloc.h>

#include "golden.h"

#define MAX_CORPUS_SIZE SZ_1M

static char *corpus;
module_param(corpus, charp, 0);
static unsigned int passed;
module_param(passed, uint, 0444);

static void report(const char *record, const char *what)
{
	pr_err("%s: %s\n", record, what);
}

static int __init golden_init(void)
{
	struct golden *golden = vzalloc(sizeof(*golden));
	void *reassembler = vmalloc(rpbp_reassembler_size());
	void *parser = vmalloc(rpbp_parser_size());
	void *text = vzalloc(MAX_CORPUS_SIZE + 1);
	ssize_t ret = -ENOMEM;

	if (golden && reassembler && parser && text)
		ret = kernel_read_file_from_path(corpus, 0, &text, MAX_CORPUS_SIZE, NULL,
						 READING_FIRMWARE);
	if (ret >= 0) {
		golden->parser = parser;
		golden->reassembler = reassembler;
		golden->report = report;
		golden_check(golden, text);
		passed = golden->passed;
		ret = golden->failed ? -EBADMSG : 0;
	}
	vfree(text);
	vfree(parser);
	vfree(reassembler);
	vfree(golden);
	return ret;
}
module_init(golden_init);

static void __exit golden_exit(void)
{
}
module_exit(golden_exit);

MODULE_DESCRIPTION("The golden RPBP corpus, checked inside the kernel");
MODULE_LICENSE("GPL");
