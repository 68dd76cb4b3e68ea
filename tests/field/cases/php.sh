#!/bin/bash
# PHP loads its extensions with RTLD_DEEPBIND. It runs with its own allocator, then with malloc.
packages=(php-cli php-gd php-intl php-mbstring php-sqlite3 php-xml)
subjects=(php8.2)
proof='^50000 words$'

run() {
    for own in 1 0; do
        text | USE_ZEND_ALLOC=$own php -d memory_limit=1G "$programs/extensions.php"
    done
}
