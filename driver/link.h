/* SPDX-License-Identifier: GPL-2.0 */
/* The bulk endpoints as two byte streams. Calls on one link must not overlap. */
#ifndef RPBRIDGE_LINK_H
#define RPBRIDGE_LINK_H

#include "rpbridge.h"

struct rpbridge_link *rpbridge_link_new(struct rpbridge *bridge);
void rpbridge_link_free(struct rpbridge_link *link);
void rpbridge_link_start(struct rpbridge_link *link);
void rpbridge_link_stop(struct rpbridge_link *link);
size_t rpbridge_link_read(struct rpbridge_link *link, const u8 **bytes);
void rpbridge_link_write(struct rpbridge_link *link, const u8 *bytes, size_t len);
int rpbridge_link_flush(struct rpbridge_link *link);

#endif
