// SPDX-License-Identifier: GPL-2.0
/* A PWM chip whose channel numbers are the bridge's pin numbers. */

#include <linux/math64.h>
#include <linux/pwm.h>

#include "compat.h"
#include "rpbridge.h"

#define RPBRIDGE_DUTY_SCALE (RPBP_PWM_FULL_DUTY + 1ULL)

struct rpbridge_pwm {
	struct rpbridge_client *client;
	struct mutex gpio_lock;		/* serialises rpbridge_gpio_mark_taken() */
	/* Each guards two neighbours in pins, and makes a change to their slice one step. */
	struct mutex pair_locks[RPBP_MASK_PINS / 2];
	struct {
		u32 asked_hz;		/* the rate in our last CONFIGURE */
		u32 actual_hz;		/* the rate that it gave */
		bool invert;		/* as last asked for while the pin was not configured */
	} pins[RPBP_MASK_PINS];
};

/* Gives -ENOENT for a pin that is not configured. Without `wait`, a locked pin gives -EBUSY. */
static int rpbridge_pwm_read(struct rpbridge_pwm *pwm, u8 pin, bool wait, struct rpbp_reply *state)
{
	struct rpbridge_call call = {
		.request = { .command = RPBP_PWM_GET_STATE, .pin = pin },
		.no_wait = !wait,
	};
	int ret = rpbridge_call_unordered(pwm->client, &call);

	*state = call.reply;
	return ret ?: (state->hz ? 0 : -EPROTO);
}

static int rpbridge_pwm_set_duty(struct rpbridge_pwm *pwm, u8 pin, u16 duty)
{
	struct rpbridge_call call = {
		.request = { .command = RPBP_PWM_SET_DUTY, .pin = pin, .duty = duty },
	};

	return rpbridge_call_unordered(pwm->client, &call);
}

/*
 * CONFIGURE zeroes the output of the slice's other pin, which goes on reporting its old duty. That
 * is nearly always the neighbour, so the search skips other pins while they are locked.
 */
static int rpbridge_pwm_restore_partner(struct rpbridge_pwm *pwm, u8 pin, u8 slice)
{
	u64 others = pwm->client->bridge->caps.pwm_pins & ~BIT_ULL(pin);
	struct rpbp_reply state;
	int ret;

	for (; others; others &= others - 1) {
		u8 other = __ffs64(others);
		bool neighbour = other == (pin ^ 1);

		ret = rpbridge_pwm_read(pwm, other, neighbour, &state);
		if (!ret && state.slice == slice)
			return rpbridge_pwm_set_duty(pwm, other, state.duty);
		if (ret && ret != -ENOENT && (ret != -EBUSY || neighbour))
			return ret;
	}
	return 0;
}

/* CONFIGURE must not zero an output that a program has locked. */
static int rpbridge_pwm_await_neighbour(struct rpbridge_pwm *pwm, u8 pin)
{
	struct rpbp_reply state;
	int ret = 0;

	if (pwm->client->bridge->caps.pwm_pins & BIT_ULL(pin ^ 1))
		ret = rpbridge_pwm_read(pwm, pin ^ 1, true, &state);
	return ret == -ENOENT ? 0 : ret;
}

/*
 * The rate to ask for, or 0 if the period is too short. The kernel wants the period rounded down.
 * The device does so where it divides its clock, but otherwise takes the nearest count of cycles.
 */
static u32 rpbridge_pwm_rate(u64 period_ns, u32 max_hz)
{
	u32 hz = DIV_ROUND_UP(NSEC_PER_SEC, (u32)clamp_t(u64, period_ns, 1, NSEC_PER_SEC));
	u32 cycles = RPBP_PWM_CLOCK_HZ / hz;

	if (hz > max_hz)
		return 0;
	if (cycles && cycles <= U16_MAX)
		hz = min_t(u32, DIV_ROUND_UP(RPBP_PWM_CLOCK_HZ, cycles), max_hz);
	return max_t(u32, hz, RPBP_PWM_MIN_HZ);
}

static u64 rpbridge_pwm_period(const struct rpbp_reply *state)
{
	return DIV_ROUND_UP_ULL(NSEC_PER_SEC, state->hz);
}

/* Rounded down, so only a whole period gives the value that stands for full on. */
static u16 rpbridge_pwm_duty(const struct pwm_state *wanted, u32 hz)
{
	u64 billionths = min_t(u64, wanted->duty_cycle, NSEC_PER_SEC) * hz;

	if (!wanted->enabled)
		return 0;
	if (wanted->duty_cycle >= wanted->period || billionths >= NSEC_PER_SEC)
		return RPBP_PWM_FULL_DUTY;
	return min_t(u64, div_u64(billionths * RPBRIDGE_DUTY_SCALE, NSEC_PER_SEC),
		     RPBP_PWM_FULL_DUTY - 1);
}

static int rpbridge_pwm_configure(struct rpbridge_pwm *pwm, u8 pin, u32 hz,
				  const struct pwm_state *wanted)
{
	struct rpbridge_call call = {
		.request.command = RPBP_PWM_CONFIGURE,
		.request.pin = pin,
		.request.flags = wanted->polarity == PWM_POLARITY_INVERSED ? RPBP_PWM_INVERT : 0,
		.request.duty = rpbridge_pwm_duty(wanted, hz),
		.request.hz = hz,
	};
	struct rpbp_reply state;
	u16 duty;
	int ret;

	ret = rpbridge_pwm_await_neighbour(pwm, pin) ?:
	      rpbridge_call_unordered(pwm->client, &call) ?:
	      rpbridge_pwm_read(pwm, pin, true, &state);
	if (ret)
		return ret;
	if (IS_ENABLED(CONFIG_GPIOLIB)) {
		mutex_lock(&pwm->gpio_lock);
		rpbridge_gpio_mark_taken(pwm->client->bridge, pin, "pwm");
		mutex_unlock(&pwm->gpio_lock);
	}
	pwm->pins[pin].asked_hz = hz;
	pwm->pins[pin].actual_hz = state.hz;
	ret = rpbridge_pwm_restore_partner(pwm, pin, state.slice);
	duty = rpbridge_pwm_duty(wanted, state.hz);
	return ret ?: (duty == state.duty ? 0 : rpbridge_pwm_set_duty(pwm, pin, duty));
}

/*
 * The device is asked for its state each time, because /dev/rpbridgeN can change it. A disabled
 * output gets a duty of zero: STOP would halt its partner too, and at an unknown level.
 */
static int rpbridge_pwm_change(struct rpbridge_pwm *pwm, u8 pin, const struct pwm_state *wanted)
{
	bool invert = wanted->polarity == PWM_POLARITY_INVERSED;
	struct rpbp_reply state;
	int ret = rpbridge_pwm_read(pwm, pin, true, &state);
	u32 hz, present_hz = 0;

	if (ret && ret != -ENOENT)
		return ret;
	/* An output that was never enabled must not claim its pin. */
	if (ret && !wanted->enabled) {
		WRITE_ONCE(pwm->pins[pin].invert, invert);
		return 0;
	}
	if (!ret)
		present_hz = state.hz == pwm->pins[pin].actual_hz ? pwm->pins[pin].asked_hz :
								    state.hz;

	/* The period that was reported must change nothing: a partner would refuse a new rate. */
	if (!ret && (!wanted->enabled || wanted->period == rpbridge_pwm_period(&state)))
		hz = present_hz;
	else
		hz = rpbridge_pwm_rate(wanted->period, pwm->client->bridge->caps.pwm_max_hz);
	if (!hz)
		return -EINVAL;
	if (hz != present_hz || state.invert != invert || (wanted->enabled && !state.running))
		return rpbridge_pwm_configure(pwm, pin, hz, wanted);
	return rpbridge_pwm_set_duty(pwm, pin, rpbridge_pwm_duty(wanted, state.hz));
}

static int rpbridge_pwm_apply(struct pwm_chip *chip, struct pwm_device *output,
			      const struct pwm_state *wanted)
{
	struct rpbridge_pwm *pwm = pwmchip_get_drvdata(chip);
	struct mutex *lock = &pwm->pair_locks[output->hwpwm / 2];
	int ret;

	mutex_lock(lock);
	ret = rpbridge_pwm_change(pwm, output->hwpwm, wanted);
	mutex_unlock(lock);
	return ret;
}

/* The core calls this with its global mutex held, so it must not wait for a locked pin. */
static rpbridge_pwm_get_t rpbridge_pwm_get_state(struct pwm_chip *chip, struct pwm_device *output,
						 struct pwm_state *found)
{
	struct rpbridge_pwm *pwm = pwmchip_get_drvdata(chip);
	struct rpbp_reply state;
	int ret = rpbridge_pwm_read(pwm, output->hwpwm, false, &state);
	bool invert = ret ? READ_ONCE(pwm->pins[output->hwpwm].invert) : state.invert;

	found->polarity = invert ? PWM_POLARITY_INVERSED : PWM_POLARITY_NORMAL;
	if (!ret) {
		found->enabled = state.running;
		found->period = rpbridge_pwm_period(&state);
		found->duty_cycle = found->period;
		if (state.duty != RPBP_PWM_FULL_DUTY)
			found->duty_cycle = DIV64_U64_ROUND_UP((u64)NSEC_PER_SEC * state.duty,
							       RPBRIDGE_DUTY_SCALE * state.hz);
	}
	return rpbridge_pwm_get_result(ret == -ENOENT ? 0 : ret);
}

static int rpbridge_pwm_request(struct pwm_chip *chip, struct pwm_device *output)
{
	struct rpbridge_pwm *pwm = pwmchip_get_drvdata(chip);
	const struct rpbp_capabilities *caps = &pwm->client->bridge->caps;

	if (!(caps->pwm_pins & BIT_ULL(output->hwpwm)))
		return -ENODEV;
	return caps->claimed_pins & BIT_ULL(output->hwpwm) ? -EBUSY : 0;
}

static const struct pwm_ops rpbridge_pwm_ops = {
	.request = rpbridge_pwm_request,
	.apply = rpbridge_pwm_apply,
	.get_state = rpbridge_pwm_get_state,
	RPBRIDGE_PWM_OPS_OWNER
};

int rpbridge_pwm_add(struct rpbridge *bridge)
{
	struct rpbridge_pwm *pwm;
	struct pwm_chip *chip;
	int i;

	if (!bridge->caps.pwm_pins)
		return 0;
	chip = devm_pwmchip_alloc(bridge->dev, fls64(bridge->caps.pwm_pins), sizeof(*pwm));
	if (IS_ERR(chip))
		return PTR_ERR(chip);
	chip->ops = &rpbridge_pwm_ops;
	pwm = pwmchip_get_drvdata(chip);
	mutex_init(&pwm->gpio_lock);
	for (i = 0; i < ARRAY_SIZE(pwm->pair_locks); i++)
		mutex_init(&pwm->pair_locks[i]);
	pwm->client = devm_rpbridge_client(bridge);
	return PTR_ERR_OR_ZERO(pwm->client) ?: devm_pwmchip_add(bridge->dev, chip);
}
