// SPDX-License-Identifier: GPL-2.0
/* The status LED. The firmware drives it until it is first set, and again after unbinding. */

#include <linux/led-class-multicolor.h>

#include "rpbridge.h"

struct rpbridge_led {
	struct led_classdev_mc mc;
	struct mc_subled colours[3];
	struct rpbridge_client *client;
	bool taken;
};

static int rpbridge_led_set(struct led_classdev *cdev, enum led_brightness brightness)
{
	struct rpbridge_led *led = container_of(lcdev_to_mccdev(cdev), struct rpbridge_led, mc);
	struct rpbridge_call call = {
		.request.command = RPBP_SYS_SET_LED,
		.request.mode = RPBP_LED_STEADY,
		.request.brightness = 100,
	};
	int ret;

	if (cdev->flags & LED_UNREGISTERING)
		return 0;
	led_mc_calc_color_components(&led->mc, brightness);
	call.request.r = min_t(unsigned int, led->colours[0].brightness, U8_MAX);
	call.request.g = min_t(unsigned int, led->colours[1].brightness, U8_MAX);
	call.request.b = min_t(unsigned int, led->colours[2].brightness, U8_MAX);
	led->taken = true;
	ret = rpbridge_call(led->client, &call);
	/* The core would log each blink between an unplug and the LED's removal. */
	return ret == -ENODEV ? 0 : ret;
}

static void rpbridge_led_hand_back(void *data)
{
	struct rpbridge_call call = {
		.request = { .command = RPBP_SYS_SET_LED, .mode = RPBP_LED_AUTO },
	};
	struct rpbridge_led *led = data;

	if (led->taken)
		rpbridge_call(led->client, &call);
}

int rpbridge_led_add(struct rpbridge *bridge)
{
	static const int ids[] = { LED_COLOR_ID_RED, LED_COLOR_ID_GREEN, LED_COLOR_ID_BLUE };
	struct rpbridge_led *led = devm_kzalloc(bridge->dev, sizeof(*led), GFP_KERNEL);
	struct led_classdev *cdev;
	int i;

	if (!led)
		return -ENOMEM;
	led->client = devm_rpbridge_client(bridge);
	if (IS_ERR(led->client))
		return PTR_ERR(led->client);
	for (i = 0; i < ARRAY_SIZE(ids); i++) {
		led->colours[i].color_index = ids[i];
		led->colours[i].intensity = U8_MAX;
	}
	led->mc.subled_info = led->colours;
	led->mc.num_colors = ARRAY_SIZE(ids);

	cdev = &led->mc.led_cdev;
	cdev->name = devm_kasprintf(bridge->dev, GFP_KERNEL, "%s:rgb:status", bridge->name);
	if (!cdev->name)
		return -ENOMEM;
	cdev->max_brightness = U8_MAX;
	cdev->brightness_set_blocking = rpbridge_led_set;
	return devm_add_action(bridge->dev, rpbridge_led_hand_back, led) ?:
	       devm_led_classdev_multicolor_register(bridge->dev, &led->mc);
}
