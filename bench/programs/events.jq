# Generates events, passes them through text and groups them.
[range(40000) | {id: ., host: "host-\(. * 13 % 401)", tags: [range(. % 4) | "tag-\(.)"]}]
| map(tojson | fromjson)
| group_by(.host)
| map({host: .[0].host, tags: (map(.tags[]) | join(","))} | tojson | length)
| add
