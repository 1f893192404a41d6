# Does my connection survive a failover? Run: underpass up lab.yaml -- bash failover.sh
set -e
underpass exec east -- socat TCP-LISTEN:7000 PIPE &
coproc underpass exec west -- socat - TCP:10.2.0.1:7000,forever
say() { echo "$1" >&"${COPROC[1]}"; read -r -t 20 answer <&"${COPROC[0]}"; test "$answer" = "$1"; }

say before
underpass link west east failedLocators=192.0.2.2
say after
echo "The connection survived."
