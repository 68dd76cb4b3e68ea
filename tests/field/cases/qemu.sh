#!/bin/bash
# Emulates a PC with two processors, which boots from a compressed image and reads it.
packages=(qemu-system-x86 qemu-utils)
subjects=(qemu-system-x86_64 qemu-img)
proof='^2000 console$'

run() {
    as -o boot.o "$programs/boot.s"
    ld -Ttext=0x7c00 --entry=0x7c00 --oformat=binary -o disk boot.o
    text >>disk
    qemu-img convert -c -f raw -O qcow2 disk disk.qcow2
    qemu-system-x86_64 -accel tcg -smp 2 -nic none -display none -debugcon file:console \
        -drive file=disk.qcow2,if=virtio
    wc -c console
    sha256sum console
}
