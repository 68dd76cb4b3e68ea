#!/bin/bash
# Forked workers compress and proxy files for many clients at once.
packages=(nginx-light curl)
subjects=(nginx curl)
proof='^[0-9]{3,} 200$'

fetch_all() {
    basename -a "$corpus"/*.h | sed 's|.*|url = 127.0.0.1:8000/&|' |
        curl --no-progress-meter --parallel --compressed --remote-name-all --write-out '%{http_code}\n' --config - |
        uniq -c | sed 's/^ *//'
    cat ./*.h | cmp - <(text)
}

run() {
    cat >conf <<END
daemon off; pid pid; worker_processes 2; events {}
http {
    access_log off; gzip on; gzip_types *;
    $(printf '%s_temp_path temp; ' client_body proxy fastcgi uwsgi scgi)
    server { listen 127.0.0.1:8000; location / { proxy_pass http://127.0.0.1:8001; } }
    server { listen 127.0.0.1:8001; root $corpus; }
}
END
    nginx -p "$PWD" -c conf -e stderr &
    await curl 127.0.0.1:8000
    fetch_all
    kill -QUIT $!
    wait $!
}
