#!/bin/bash
# Usage: fuzz/run.sh BINARY WORK_FOLDER SECONDS
# Fuzzes one target, and prints its executions, processor time and coverage. The corpus stays in
# WORK_FOLDER for the next run. A finding's input is saved there, and BINARY FILE runs it again.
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

TIMEFORMAT='cpu %0U %0S'
# The limit on one input is wall-clock time, and has to hold on a busy machine.
if ! { time "$binary" "${arguments[@]}" -max_total_time="$seconds" -max_len=8192 -timeout=120 \
    -malloc_limit_mb=64 -print_final_stats=1; } >"$log" 2>&1; then
    tail -n 40 "$log"
    echo "$name: FAILED; the whole log is $log"
    exit 1
fi
awk -v name="$name" '
    $2 == "DONE" { edges = $4 }
    $1 == "Done" { runs = $2; wall = $5 }
    $1 == "cpu" { cpu = $2 + $3 }
    END { printf "%-14s %10d runs %5d s %5d s of CPU %6d edges\n", name, runs, wall, cpu, edges }
' "$log"
