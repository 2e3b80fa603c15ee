#!/bin/sh
# Runs the C compiler $BENCH_CC so that every function starts $BENCH_OFFSET bytes into a cache line.
# The padding comes before each function's entry, so it is never run.
exec "$BENCH_CC" -Qunused-arguments -falign-functions=64 \
    "-fpatchable-function-entry=$BENCH_OFFSET,$BENCH_OFFSET" "$@"
