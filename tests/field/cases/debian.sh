#!/bin/bash
# The project builds without a warning and passes its tests on an older and a newer Debian.
packages=(debootstrap debian-archive-keyring)
proof='^100% tests passed'

declare -gA codenames=([11]=bullseye [13]=trixie)
tools=gcc,g++,libc6-dev,cmake,ninja-build,git,pkg-config,file,libcmocka-dev

parts() {
    printf '%s\n' "${!codenames[@]}" | sort
}

# shellcheck disable=SC2016 # for apt and the inner shell to expand
run_alone() {
    local root=$results/chroots/$part mirror
    if [[ ! -f $root/ready ]]; then
        mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
        rm -rf --one-file-system "$root"
        mkdir -p "$root"
        debootstrap --variant=minbase --include="$tools" "${codenames[$part]}" "$root" \
            "${mirror:?apt has no source for Debian; try apt-get update}" >&2
        touch "$root/ready"
    fi
    mkdir -p "$root/source"
    unshare --net --pid --mount-proc="$root/proc" --kill-child bash -ec '
        ip link set lo up
        mount --rbind /dev "$0/dev"
        mount --rbind /sys "$0/sys"
        mount --bind -o ro "$1" "$0/source"
        env --ignore-environment PATH=/usr/sbin:/usr/bin:/sbin:/bin BUILD_DIR=/build \
            chroot "$0" /source/tests/run -DSLABMALLOC_WERROR=ON' "$root" "$here/../.."
}
