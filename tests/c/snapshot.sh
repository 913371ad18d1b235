#!/bin/sh
# Runs the snapshot example, given as the argument, on small files saved in several ways and on the real snapshots.
set -eu
snapshot=$1
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# A pure scatterer takes the flux of its bath, which is 1. The arguments are the file, its rows and a depth.
takes_the_bath() {
    "$snapshot" "$1" "$work/result.csv" "${3:-3}" 1 2>"$work/log" || { cat "$work/log"; exit 1; }
    awk -F, -v rows="$2" 'NR > 1 && ($(NF-1) - 1)^2 < 1e-10 { good++ } END { exit good != rows }' "$work/result.csv" ||
        { echo "wrong flux for $1"; exit 1; }
}

is_refused() {
    printf '%b' "$1" >"$work/bad.csv"
    if "$snapshot" "$work/bad.csv" 2>"$work/log"; then exit 1; fi
    grep -q "$2" "$work/log" || { cat "$work/log"; exit 1; }
}

printf 'x,y,h,mass,rho\n0,0,1.2,1,1\n1,0,1.2,1,1\n0,1,1.2,1,1\n' >"$work/plain.csv"
takes_the_bath "$work/plain.csv" 3
printf '\357\273\277# units: cgs\r\n"RHO"; id ;Y;X;H;Mass\r\n\r\n1;"a;b";0;0;1.2;1\r\n1;c; 0 ;1;1.2;1 # two\r\n1;d;1;0;1.2;1' >"$work/saved.csv"
[ "$("$snapshot" "$work/saved.csv" 2>&1)" = "$("$snapshot" "$work/plain.csv" 2>&1)" ]
is_refused 'x,y,h,mass\n0,0,1,1\n' ':1: .*rho'
is_refused 'x,h,mass,rho\n0,1,1,1\n1,1,1\n' ':3: no value for rho'
is_refused 'x,h,mass,rho\n0,1,1,1\n#DIV/0!,1,1,1\n' ':3: .*#DIV/0!'
is_refused 'x;h;mass;rho\n0,5;1;1;1\n' ':2: .*decimal point'

for pair in phantom_disc:1000 phantom_disc_20k:19970 phantom_star:10000; do
    file=${VORAY_DATA:-../shared/data}/snapshots/${pair%:*}.csv
    if [ -f "$file" ]; then
        takes_the_bath "$file" "${pair#*:}" 1e6
    else
        echo "skipped: $file is absent"
        [ -z "${CI:-}" ]
    fi
done
