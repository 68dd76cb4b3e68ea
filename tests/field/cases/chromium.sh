#!/bin/bash
# Shows a local page in a window, with the sandbox on. Chromium defines malloc for itself, but not
# the whole family.
packages=(chromium xvfb xdotool fonts-dejavu-core)
subjects=(chromium Xvfb)
proof='^drew 2000 rows [0-9]+ - Chromium$'

drawn_or_gone() {
    xdotool search --onlyvisible --name '^drew' || ! kill -0 "$1"
}

run() {
    export DISPLAY=:1
    Xvfb $DISPLAY -nolisten tcp -noreset -screen 0 1024x768x24 &
    await xdotool getmouselocation
    chromium --user-data-dir=profile --no-first-run --disable-gpu --disable-quic --disable-sync \
        --disable-background-networking --disable-component-update "file://$programs/page.html" >&2 &
    await drawn_or_gone $!
    xdotool search --onlyvisible --name '^drew' getwindowname
    kill $!
    wait $!
}
