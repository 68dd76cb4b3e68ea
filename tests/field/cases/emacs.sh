#!/bin/bash
# Highlights and indents C, and compiles Lisp. Emacs's collector scans the stack for malloc's blocks.
packages=(emacs-nox)
subjects=(emacs-nox)
proof='^[0-9]{3,} lines [0-9a-f]{32}$'

run() {
    emacs --quick --batch "$corpus/input.h" --eval '
        (let ((inhibit-read-only t))
          (font-lock-ensure)
          (indent-region (point-min) (point-max))
          (byte-compile (lambda (list) (pcase list (`(,a . ,b) (cons b a)))))
          (garbage-collect)
          (princ (format "%d lines %s\n" (count-lines (point-min) (point-max))
                         (md5 (prin1-to-string (buffer-string))))))'
}
