// SPDX-License-Identifier: GPL-2.0
/* /dev/rpbridgeN: each open is a byte stream to a private RPBP device, a guest of the hub. */

#include <linux/kfifo.h>
#include <linux/miscdevice.h>
#include <linux/poll.h>
#include <linux/sizes.h>
#include <linux/slab.h>

#include "rpbridge.h"

/*
 * With this much unread, requests wait, and edges and ticks are dropped and counted. The rest of
 * the buffer is for the answers to requests that were taken before.
 */
#define RPBRIDGE_BACKLOG SZ_64K

struct rpbridge_node {
	struct miscdevice misc;
	struct rpbridge *bridge;
};

struct rpbridge_file {
	struct rpbridge *bridge;
	/* Each gives its FIFO one user at this end. The bridge's lock does at the other. */
	struct mutex read_lock;
	struct mutex write_lock;	/* as read_lock */
	DECLARE_KFIFO(requests, u8, SZ_16K);
	DECLARE_KFIFO(replies, u8, SZ_256K);

	/* Guarded by the bridge's lock. */
	struct rpbridge_turn turn;
	struct rpbridge_wakeup wakeup;
	struct rpbp_guest *guest;
	struct rpbp_input input;	/* what is left of chunk */
	u8 chunk[SZ_1K];
	bool overflowed;		/* the device sent more than it was asked for */
	u8 memory[] __aligned(8);	/* the guest's */
};

static void rpbridge_file_send(void *context, const u8 *bytes, size_t len)
{
	struct rpbridge_file *file = context;

	if (!file->overflowed && kfifo_in(&file->replies, bytes, len) < len)
		WRITE_ONCE(file->overflowed, true);
	rpbridge_queue_wakeup(file->bridge, &file->wakeup);
}

static bool rpbridge_file_has_room(void *context)
{
	struct rpbridge_file *file = context;

	return kfifo_len(&file->replies) < RPBRIDGE_BACKLOG;
}

static enum rpbp_offer rpbridge_file_offer(struct rpbridge_turn *turn)
{
	struct rpbridge_file *file = container_of(turn, struct rpbridge_file, turn);
	enum rpbp_offer offer;

	if (!rpbridge_file_has_room(file))
		return RPBP_NEED_INPUT;
	while ((offer = rpbp_guest_step(file->guest, &file->input)) == RPBP_NEED_INPUT) {
		file->input.bytes = file->chunk;
		file->input.len = kfifo_out(&file->requests, file->chunk, sizeof(file->chunk));
		if (!file->input.len)
			break;
		rpbridge_queue_wakeup(file->bridge, &file->wakeup);
	}
	return offer;
}

static void rpbridge_file_take_turn(struct rpbridge_file *file)
{
	mutex_lock(&file->bridge->lock);
	rpbridge_queue_turn(file->bridge, &file->turn);
	rpbridge_unlock(file->bridge);
}

static int rpbridge_file_error(struct rpbridge_file *file)
{
	if (READ_ONCE(file->bridge->state) == RPBP_HUB_ENDED)
		return -ENODEV;
	return READ_ONCE(file->overflowed) ? -EOVERFLOW : 0;
}

static __poll_t rpbridge_file_events(struct rpbridge_file *file)
{
	__poll_t events = kfifo_is_empty(&file->replies) ? 0 : EPOLLIN | EPOLLRDNORM;

	if (rpbridge_file_error(file))
		return events | EPOLLHUP | EPOLLERR;
	return events | (kfifo_is_full(&file->requests) ? 0 : EPOLLOUT | EPOLLWRNORM);
}

static int rpbridge_file_wait(struct file *filp, __poll_t wanted)
{
	struct rpbridge_file *file = filp->private_data;
	int error = rpbridge_file_error(file);

	if (error)
		return error;
	if (filp->f_flags & O_NONBLOCK)
		return -EAGAIN;
	return wait_event_interruptible(file->wakeup.wait,
					rpbridge_file_events(file) & (wanted | EPOLLHUP));
}

/* What arrived before an unplug can still be read. */
static ssize_t rpbridge_file_read(struct file *filp, char __user *buf, size_t len, loff_t *offset)
{
	struct rpbridge_file *file = filp->private_data;
	unsigned int copied = 0;
	int ret = 0;

	while (len && !ret && !copied) {
		if (mutex_lock_interruptible(&file->read_lock))
			return -ERESTARTSYS;
		ret = kfifo_to_user(&file->replies, buf, len, &copied);
		mutex_unlock(&file->read_lock);
		if (!ret && !copied)
			ret = rpbridge_file_wait(filp, EPOLLIN);
	}
	if (!copied)
		return ret;
	rpbridge_file_take_turn(file);
	return copied;
}

/* As on a socket, a blocking write takes everything unless a signal or an error stops it. */
static ssize_t rpbridge_file_write(struct file *filp, const char __user *buf, size_t len,
				   loff_t *offset)
{
	struct rpbridge_file *file = filp->private_data;
	int ret = rpbridge_file_error(file);
	unsigned int copied;
	size_t done = 0;

	while (!ret && done < len) {
		ret = mutex_lock_interruptible(&file->write_lock);
		if (ret)
			break;
		ret = kfifo_from_user(&file->requests, buf + done, len - done, &copied);
		mutex_unlock(&file->write_lock);
		done += copied;
		if (copied)
			rpbridge_file_take_turn(file);
		else if (!ret)
			ret = rpbridge_file_wait(filp, EPOLLOUT);
		ret = ret ?: rpbridge_file_error(file);
		if (!ret && signal_pending(current))
			ret = -ERESTARTSYS;
	}
	return done ?: ret;
}

static __poll_t rpbridge_file_poll(struct file *filp, poll_table *table)
{
	struct rpbridge_file *file = filp->private_data;

	poll_wait(filp, &file->wakeup.wait, table);
	return rpbridge_file_events(file);
}

static int rpbridge_file_open(struct inode *inode, struct file *filp)
{
	struct rpbridge_node *node = container_of(filp->private_data, struct rpbridge_node, misc);
	struct rpbp_guest_config config = {
		.send = rpbridge_file_send,
		.has_room = rpbridge_file_has_room,
	};
	struct rpbridge *bridge = node->bridge;
	struct rpbridge_file *file;
	int ret;

	file = kvzalloc(struct_size(file, memory, rpbp_guest_size()), GFP_KERNEL_ACCOUNT);
	ret = file ? rpbridge_stay_awake(bridge) : -ENOMEM;
	if (ret) {
		kvfree(file);
		return ret;
	}
	file->bridge = bridge;
	file->turn.offer = rpbridge_file_offer;
	INIT_LIST_HEAD(&file->turn.node);
	INIT_KFIFO(file->requests);
	INIT_KFIFO(file->replies);
	init_waitqueue_head(&file->wakeup.wait);
	mutex_init(&file->read_lock);
	mutex_init(&file->write_lock);

	config.context = file;
	mutex_lock(&bridge->lock);
	file->guest = rpbp_guest_init(file->memory, rpbp_guest_size(), bridge->hub, &config);
	if (file->guest)
		list_add(&file->wakeup.node, &bridge->sleepers);
	mutex_unlock(&bridge->lock);
	if (!file->guest) {
		rpbridge_may_sleep(bridge);
		kvfree(file);
		return -EUSERS;
	}
	kref_get(&bridge->kref);
	filp->private_data = file;
	return stream_open(inode, filp);
}

static int rpbridge_file_release(struct inode *inode, struct file *filp)
{
	struct rpbridge_file *file = filp->private_data;
	struct rpbridge *bridge = file->bridge;

	mutex_lock(&bridge->lock);
	rpbp_guest_leave(file->guest);
	list_del(&file->turn.node);
	list_del(&file->wakeup.node);
	rpbridge_unlock(bridge);
	rpbridge_may_sleep(bridge);
	rpbridge_put(bridge);
	kvfree(file);
	return 0;
}

static const struct file_operations rpbridge_file_ops = {
	.owner = THIS_MODULE,
	.open = rpbridge_file_open,
	.release = rpbridge_file_release,
	.read = rpbridge_file_read,
	.write = rpbridge_file_write,
	.poll = rpbridge_file_poll,
};

static void rpbridge_node_remove(void *misc)
{
	misc_deregister(misc);
}

int rpbridge_node_add(struct rpbridge *bridge)
{
	struct rpbridge_node *node = devm_kzalloc(bridge->dev, sizeof(*node), GFP_KERNEL);

	if (!node)
		return -ENOMEM;
	node->bridge = bridge;
	node->misc.minor = MISC_DYNAMIC_MINOR;
	node->misc.name = bridge->name;
	node->misc.fops = &rpbridge_file_ops;
	node->misc.parent = bridge->dev;
	return misc_register(&node->misc) ?:
	       devm_add_action_or_reset(bridge->dev, rpbridge_node_remove, &node->misc);
}
