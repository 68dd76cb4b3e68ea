#!/bin/bash
# Filters and encodes video and sound on threads, then decodes them.
packages=(ffmpeg)
subjects=(ffmpeg)
proof='^0, +49,'

run() {
    ffmpeg -v error -f lavfi -i testsrc2=size=640x360:duration=2 -f lavfi -i sine=duration=2 \
        -vf unsharp,scale=480:270 -c:v libx264 -preset fast -threads 4 -c:a libopus -bitexact film.mkv
    ffmpeg -v error -threads 4 -i film.mkv -bitexact -f framemd5 -
}
