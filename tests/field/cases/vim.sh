#!/bin/bash
# Substitutes, sorts, undoes and redoes in a large file.
packages=(vim)
subjects=(vim.basic)
proof='^[0-9]{5,} input$'

run() {
    text >input
    vim.basic -es -u NONE -i NONE -N input <<'END'
%s/\v(\w+)_(\w+)/\2_\1/g
sort u
undo
redo
global/define/normal! gUU
write
END
    wc -l input
    sha256sum input
}
