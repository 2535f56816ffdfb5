#!/bin/bash
# Runs in the minimal Debian: each step of the scenario in turn. Steps build on one another, so the
# first failure ends the run.
export REPO=/mnt/repo OUT=/mnt/out LC_ALL=C DEBIAN_FRONTEND=noninteractive
cd /tmp || exit

mapfile -t steps < <(sed -n 's/^step_\(.*\)() {$/\1/p' $OUT/scenario.sh)
passed=0
for step in "${steps[@]}"; do
    SECONDS=0
    # shellcheck disable=SC2016 # expanded by the step's own shell
    if env --default-signal bash -c '. $REPO/tests/vm/guest/helpers.sh; . $OUT/scenario.sh; "step_$0"' "$step" \
        </dev/null &>"$OUT/$step.log"; then
        echo "ok   $step ($SECONDS s)"
        passed=$((passed + 1))
    else
        echo "FAIL $step ($SECONDS s)"
        tail -n 40 "$OUT/$step.log"
        break
    fi
done
journalctl --no-pager >$OUT/journal.log
echo "$passed passed, $((${#steps[@]} - passed)) failed"
