# Renders pages from records, splits them into words and keeps the latest in a cache.
cache = {}
total = 0
6000.times do |page|
  rows = Array.new(5 + page % 30) do |row|
    { id: page + row, title: "item #{page * row % 9973} " * (1 + row % 8), tags: [*0..row % 9] }
  end
  html = rows.map { |row| "<li id=#{row[:id]}>#{row[:title].upcase}#{row[:tags].join(',')}</li>" }
  cache[page * 31 % 1500] = Marshal.load(Marshal.dump(html))
  total += html.join("\n").split('<').sum(&:size)
end
puts total + cache.values.sum(&:size)
