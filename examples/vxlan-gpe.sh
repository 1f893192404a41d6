# Makes the kernel's VXLAN-GPE the site west, and runs a command behind it:
#   underpass exec west --underlay -- sh vxlan-gpe.sh ping 10.2.0.1
set -e
ip link add gpe0 mtu 1400 up type vxlan gpe external
ip address add 10.1.0.1/16 dev gpe0
ip route add 10.2.0.0/16 encap ip id 0 dst 192.0.2.2 ttl 64 csum dev gpe0
exec "$@"
