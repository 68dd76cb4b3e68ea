# Builds an inverted index of generated lines.
use strict;
use warnings;

my $total = 0;
for my $batch (1 .. 3) {
    my %index;
    for my $number (1 .. 30_000) {
        my $line = join ' ', map { 'word' . ($number * $_ * $batch % 20_011) } 1 .. 6;
        push @{ $index{$_} }, { number => $number, line => $line } for split / /, $line;
    }
    $total += length($_) * @{ $index{$_} } for keys %index;
}
print "$total\n";
