#!/bin/bash
# Interpreter threads, and pod2text on Perl's own modules.
packages=(perl)
subjects=(perl)
proof='^[0-9]{4,} different words$'

run() {
    text | perl -Mthreads -e '
        my @words = map { /\w+/g } <STDIN>;
        my @threads = map { async { my %seen; $seen{$_}++ for @words; \%seen } } 1 .. 4;
        print scalar(keys %{ $_->join }), " different words\n" for @threads'
    cat /usr/share/perl/5.36/{Test,Math,Pod}/*.pm | pod2text --errors=none | sha256sum
}
