#!/bin/bash
# Transforms an image on OpenMP's threads, through coders that are loaded as modules.
packages=(imagemagick)
subjects=(convert-im6.q16)
proof='^image.webp [0-9]+x[0-9]+ [0-9a-f]{64}$'

run() {
    convert logo: -resize 200% -blur 0x2 -rotate 15 -swirl 90 image.png
    for format in jpg tiff gif webp; do
        convert image.png image.$format
    done
    identify -format '%f %wx%h %#\n' image.*
}
