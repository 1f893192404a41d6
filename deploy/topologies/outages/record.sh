# Runs a command at the site west, and captures the link at both of its ends, in west.pcap and east.pcap:
#   underpass up mtu.yaml -- sh record.sh ping -c 3 10.2.0.1
# The host 10.2.0.1 at east answers pings, and serves HTTP on port 8000. GET /N answers after N seconds.
server="require('http').createServer((request, response) => {
  setTimeout(() => response.end(), 1000 * request.url.split(/[/?]/)[1]);
}).listen(8000, () => console.log('listening'))"

logs=$(mktemp -d) || exit 2
trap 'rm -r "$logs"' EXIT

# Starts a program in the background, and waits until it has printed a word that shows it to be ready.
start() {
  word=$1
  shift
  : >"$logs/last"
  "$@" >>"$logs/last" 2>&1 &
  until grep -q "$word" "$logs/last"; do
    kill -0 $! 2>/dev/null || { cat "$logs/last" >&2; exit 2; }
    sleep 0.05
  done
  rm "$logs/last"
}

start listening underpass exec east -- node -e "$server"
start capturing underpass capture west east east.pcap --at east
east=$!
start capturing underpass capture west east west.pcap --at west
west=$!

underpass exec west -- "$@"
kill $west $east
wait $west $east
