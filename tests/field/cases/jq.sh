#!/bin/bash
# Groups and sorts many small JSON values.
packages=(jq)
subjects=(jq)
proof='"lines":[0-9]{4,}'

run() {
    text | jq --raw-input --null-input --compact-output '[inputs | split(" ") | select(length > 1)]
        | group_by(.[0]) | map({first: .[0][0], lines: length, last: max}) | sort_by(-.lines)[:50][]'
}
