#!/bin/bash
# Usage: tests/fuzz/run.sh BINARY WORK_FOLDER SECONDS
# Fuzzes one target for SECONDS of processor time, and prints its executions and coverage. The corpus
# stays in WORK_FOLDER for the next run. A finding's input is saved there, and BINARY FILE runs it again.
set -euo pipefail

binary=$1 work=$2 seconds=$3
name=$(basename "$binary")
log=$work/$name.log
own_seeds=$(dirname "$0")/seeds/$name
dictionary=$(dirname "$0")/dictionaries/$name.txt

mkdir -p "$work/corpus/$name" "$work/findings"
arguments=("$work/corpus/$name" "$work/seeds" -artifact_prefix="$work/findings/$name-")
[ ! -d "$own_seeds" ] || arguments+=("$own_seeds")
[ ! -f "$dictionary" ] || arguments+=(-dict="$dictionary")

# The limit on one input is wall-clock time, and has to hold on a busy machine.
"$binary" "${arguments[@]}" -max_len=8192 -timeout=120 -malloc_limit_mb=64 -print_final_stats=1 \
    >"$log" 2>&1 &
fuzzer=$!
trap 'kill "$fuzzer" 2>/dev/null || true' EXIT

# libFuzzer's own limit counts wall-clock time, which would make the depth depend on the load.
while used=$(ps -o cputimes= -p "$fuzzer"); do
    if [ "$used" -ge "$seconds" ]; then
        kill -USR1 "$fuzzer" || true
        break
    fi
    sleep 1
done
if ! wait "$fuzzer"; then
    tail -n 40 "$log"
    echo "$name: FAILED; the whole log is $log"
    exit 1
fi
awk -v name="$name" -v cpu="$used" '
    $3 == "cov:" { edges = $4 }
    $1 == "stat::number_of_executed_units:" { runs = $2 }
    END { printf "%-14s %10d runs %5d s of CPU %6d edges\n", name, runs, cpu, edges }
' "$log"
