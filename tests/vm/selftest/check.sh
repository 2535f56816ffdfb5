#!/bin/sh
# Proves that the rig fails what it should.
set -eu
here=$(dirname "$0")

"$here/../run.py" --timeout 15 "$here/verdicts.sh" | sed -n 's/ ([0-9.]* s)//p' |
    diff -u /dev/fd/3 - 3<<END
ok   6.12 verdicts/passes
FAIL 6.12 verdicts/fails_midway
FAIL 6.12 verdicts/gets_wrong_output
FAIL 6.12 verdicts/draws_a_backtrace kernel warning
FAIL 6.12 verdicts/hangs timeout
FAIL 6.12 verdicts/crashes_the_kernel kernel warning
FAIL 6.12 verdicts/follows_the_crash never ran
END
echo "the rig gives each verdict"
