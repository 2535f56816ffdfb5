/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Every difference between kernels, from 6.1 on. The rest of the driver is written for the newest.
 *
 * Stable series backport API changes, so each RPBRIDGE_HAVE_* comes from a search of the
 * kernel's headers in Kbuild, not from its version.
 */
#ifndef RPBRIDGE_COMPAT_H
#define RPBRIDGE_COMPAT_H

#include <linux/device.h>
#include <linux/gpio.h>
#include <linux/gpio/driver.h>
#include <linux/pwm.h>
#include <linux/random.h>
#include <linux/spi/spi.h>

#ifndef RPBRIDGE_HAVE_SPI_ALLOC_HOST
#define devm_spi_alloc_host devm_spi_alloc_master
#endif

#ifndef RPBRIDGE_HAVE_SPI_GET_CHIPSELECT
static inline u8 spi_get_chipselect(const struct spi_device *spi, u8 index)
{
	return spi->chip_select;
}
#endif

/* A callback whose result older kernels do not take: return rpbridge_X_result(error). */
#ifdef RPBRIDGE_HAVE_GPIO_SET_RESULT
#define rpbridge_gpio_set_t int
#else
#define rpbridge_gpio_set_t void
#endif
#define rpbridge_gpio_set_result(error) ((rpbridge_gpio_set_t)(error))

#ifdef RPBRIDGE_HAVE_PWM_GET_STATE_RESULT
#define rpbridge_pwm_get_t int
#else
#define rpbridge_pwm_get_t void
#endif
#define rpbridge_pwm_get_result(error) ((rpbridge_pwm_get_t)(error))

#ifdef RPBRIDGE_HAVE_PWM_OPS_OWNER
#define RPBRIDGE_PWM_OPS_OWNER .owner = THIS_MODULE,
#else
#define RPBRIDGE_PWM_OPS_OWNER
#endif

#ifndef RPBRIDGE_HAVE_PWMCHIP_ALLOC
static inline struct pwm_chip *devm_pwmchip_alloc(struct device *parent, unsigned int npwm,
						  size_t private_size)
{
	struct pwm_chip *chip = devm_kzalloc(parent, sizeof(*chip) + private_size, GFP_KERNEL);

	if (!chip)
		return ERR_PTR(-ENOMEM);
	chip->dev = parent;
	chip->npwm = npwm;
	return chip;
}

#define pwmchip_get_drvdata(chip) ((void *)((chip) + 1))
#endif

/*
 * The gpiolib that still has ARCH_NR_GPIOS never frees a chip that is removed while a line is
 * requested, so such unplugs use up the machine's GPIO numbers. It takes numbers above that range,
 * but then finds none for other chips, so they are the last resort. Those that our dead chips hold
 * are not known after a reload; among millions, a random place is free.
 */
static inline int rpbridge_gpiochip_add(struct gpio_chip *chip, void *data)
{
	int ret = gpiochip_add_data(chip, data);

#ifdef ARCH_NR_GPIOS
	if (ret == -ENOSPC) {
		chip->base = ARCH_NR_GPIOS + get_random_u32() % (INT_MAX / 2);
		ret = gpiochip_add_data(chip, data);
	}
#endif
	return ret;
}

/* Whether gpiolib wakes those who poll a line for events when its chip is removed. */
#define RPBRIDGE_GPIOLIB_HOTPLUG __is_defined(RPBRIDGE_HAVE_GPIO_DEVICE_PUT)

#endif
