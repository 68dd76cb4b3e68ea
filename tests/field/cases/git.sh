#!/bin/bash
# Commits a tree in several versions, repacks on threads, and clones.
packages=(git)
subjects=(git)
proof='^[0-9a-f]{40} Without int$'

run() {
    export GIT_{AUTHOR,COMMITTER}_{NAME=test,EMAIL=test@localhost,DATE='2000-01-01 00:00 +0000'}
    cp -r "$corpus" tree
    cd tree || return
    git init --quiet --initial-branch=main
    for word in struct define int; do
        sed -i "s/$word//" ./*.h
        git add .
        git commit --quiet --message="Without $word"
    done
    git repack -adfq --threads=4
    git clone --quiet --no-local . ../copy
    git -C ../copy fsck --strict
    git log --format=oneline
    git log --patch --histogram | sha256sum
}
