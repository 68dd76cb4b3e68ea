# Imports a generated history into a new Git repository, packs it and reads it through.
set -eu
git init --quiet --bare --template= --initial-branch=main history
cd history
git config core.fsync none
awk 'BEGIN {
    for (commit = 1; commit <= 1500; commit++) {
        file = commit * 7 % 60
        text[file] = text[file] "\n"
        for (line = 0; line < 20; line++)
            text[file] = text[file] "value_" commit * line % 997 " = f(" commit ", " line ");\n"
        print "commit refs/heads/main\ncommitter bench <> " commit " +0000\ndata 0"
        print "M 644 inline folder" file % 8 "/file" file
        print "data " length(text[file]) "\n" text[file]
    }
}' | git fast-import --quiet
git repack -adfq --threads=2
git log --patch --histogram --format=%H >log
git blame --porcelain main -- folder7/file7 >>log
git hash-object log
