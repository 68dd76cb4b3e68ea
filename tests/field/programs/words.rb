# Indexes the words of files in threads, sends the index through C extensions, and forks.
%w[bigdecimal digest json yaml zlib].each { |name| require name }

index = ARGV.each_slice(100).map { |paths|
  Thread.new { paths.to_h { |path| [path, File.binread(path).scan(/[a-z_]{3,}/).map(&:to_sym).tally] } }
}.map(&:value).reduce(:merge)

GC.compact
copy = Marshal.load(Zlib.inflate(Zlib.deflate(Marshal.dump(index))))
Process.wait(fork { puts Digest::SHA256.hexdigest(JSON.generate(copy)) })
puts $?.exitstatus, Digest::SHA256.hexdigest(copy.first(100).to_yaml), BigDecimal(2).sqrt(2000).round(2000)
puts "#{copy.values.sum(&:size)} words"
