#!/bin/sh
# Adapter: solver.sh THICKNESS INDEX WAVELENGTH SUBSTRATE
# Each run has a folder of its own, so scratch files can go in the current one.
# Replace the awk program with your own steps: mesh, solve, print the results.
set -eu

LC_ALL=C awk -v d="$1" -v n="$2" -v wavelength="$3" -v substrate="$4" 'BEGIN {
    top = (1 - n) / (1 + n)
    bottom = (n - substrate) / (n + substrate)
    phase = 4 * atan2(0, -1) * n * d / wavelength
    cross = 2 * top * bottom * cos(phase)
    printf "reflectance = %.17g\n", (top^2 + bottom^2 + cross) / (1 + (top * bottom)^2 + cross)
}'
