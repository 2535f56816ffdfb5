// SPDX-License-Identifier: GPL-2.0
/* The bridge's identity in sysfs, and its counters in debugfs. */

#include <linux/debugfs.h>
#include <linux/seq_file.h>

#include "rpbridge.h"

static const struct rpbp_capabilities *rpbridge_caps_of(struct device *dev)
{
	struct rpbridge *bridge = dev_get_drvdata(dev);

	return &bridge->caps;
}

static ssize_t serial_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%s\n", rpbridge_caps_of(dev)->serial);
}
static DEVICE_ATTR_RO(serial);

static ssize_t board_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%s\n", rpbridge_caps_of(dev)->board);
}
static DEVICE_ATTR_RO(board);

static ssize_t firmware_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%s\n", rpbridge_caps_of(dev)->firmware);
}
static DEVICE_ATTR_RO(firmware);

static struct attribute *rpbridge_attrs[] = {
	&dev_attr_serial.attr,
	&dev_attr_board.attr,
	&dev_attr_firmware.attr,
	NULL
};

static const struct attribute_group rpbridge_group = { .attrs = rpbridge_attrs };

static int rpbridge_counters_show(struct seq_file *file, void *unused)
{
	static const char * const names[RPBRIDGE_COUNTERS] = {
		[RPBRIDGE_USB_ERRORS] = "usb_errors",
		[RPBRIDGE_LOST_EDGES] = "lost_edges",
		[RPBRIDGE_LOST_TICKS] = "lost_ticks",
	};
	struct rpbridge *bridge = file->private;
	const char *name;
	u64 value;
	size_t i;

	mutex_lock(&bridge->lock);
	for (i = 0; (name = rpbp_hub_counter(bridge->hub, i, &value)); i++)
		seq_printf(file, "%s %llu\n", name, value);
	mutex_unlock(&bridge->lock);
	for (i = 0; i < RPBRIDGE_COUNTERS; i++)
		seq_printf(file, "%s %lu\n", names[i], atomic_long_read(&bridge->counters[i]));
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(rpbridge_counters);

static void rpbridge_debugfs_remove(void *folder)
{
	debugfs_remove_recursive(folder);
}

/* The driver's dev_groups would come after the child devices, whose udev rules need these. */
int rpbridge_attributes_add(struct rpbridge *bridge)
{
	struct dentry *folder = debugfs_create_dir(bridge->name, usb_debug_root);

	debugfs_create_file("counters", 0444, folder, bridge, &rpbridge_counters_fops);
	return devm_add_action_or_reset(bridge->dev, rpbridge_debugfs_remove, folder) ?:
	       devm_device_add_group(bridge->dev, &rpbridge_group);
}
