#!/bin/bash
# Lua gets all its memory through realloc.
packages=(lua5.4)
subjects=(lua5.4)
proof='^[0-9]{4,} different words'

run() {
    text | lua5.4 -e '
        local places, words, length = {}, {}, 0
        for place, word in io.read("a"):gmatch("()(%w+)") do
            if not places[word] then places[word], words[#words + 1] = {}, word end
            table.insert(places[word], word .. place)
        end
        table.sort(words)
        for _, word in ipairs(words) do length = length + #table.concat(places[word]) end
        print(#words .. " different words", words[1000], length)'
}
