# A boot sector that reads the next 2,000 sectors through the BIOS, copies the first byte of each to
# QEMU's debug console, and powers off.
        .code16
next:   mov $0x42, %ah          # read from the disk in %dl
        mov $request, %si
        int $0x13
        mov 0x8000, %al
        out %al, $0xe9
        incw sector
        cmpw $2000, sector
        jbe next
        mov $0x604, %dx         # ACPI's control register
        mov $0x2000, %ax
        out %ax, %dx
halt:   hlt
        jmp halt

request: .word 16, 1, 0x8000, 0 # its own size, one sector, where to
sector: .quad 1
        .org 510
        .word 0xaa55
