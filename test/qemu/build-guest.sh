#!/usr/bin/env bash
# build-guest.sh FOLDER
#
# Leaves in FOLDER a vmlinuz and an initramfs.cpio: Debian's kernel with its tunnel drivers, BusyBox, and
# this host's network tools. The packages are unpacked, not installed, and are kept for the next run.
set -euo pipefail
mkdir -p "$1"
cd "$1"

modules="virtio_pci virtio_net 9p 9pnet_virtio bridge 8021q vxlan veth geneve fou sit ip_gre"
tools="ip nstat ethtool socat"

if [ ! -d packages ]; then
  kernel=$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ { print $2 }')
  apt-get download -qq "$kernel" busybox-static
  for package in ./*.deb; do dpkg -x "$package" unpacked; done
  rm ./*.deb
  mv unpacked packages
fi
busybox=$(find "$PWD/packages" -type f -name busybox -perm -u+x)
drivers=$(find "$PWD/packages" -type d -path '*/lib/modules/*' -prune)
version=$(basename "$drivers")
[ -s "$drivers/modules.dep" ] || "$busybox" depmod -b "${drivers%/lib/modules/*}" "$version"

rm -rf root
mkdir -p root/{bin,tools,proc,sys,dev,run,var,tmp,"lib/modules/$version"}
ln -s /run root/var/run
cp "$busybox" root/bin
for applet in $("$busybox" --list | grep -vx busybox); do ln -s busybox "root/bin/$applet"; done
for tool in $tools; do
  path=$(command -v "$tool")
  cp -L "$path" root/tools
  ldd "$path" | grep -o '/[^ ]*' | xargs cp -L --parents -t root
done
# Node itself is too large for the image. A guest that needs it mounts it from the host.
ldd "$(command -v node)" | grep -o '/[^ ]*' | xargs cp -L --parents -t root
target=$PWD/root/lib/modules/$version
(
  cd "$drivers"
  for module in $modules; do grep -E "/$module\.ko[.a-z]*:" modules.dep || true; done |
    tr -d : | xargs -n 1 | sort -u | xargs cp --parents -t "$target" modules.dep
)

cat > root/init <<INIT
#!/bin/sh
export PATH=/tools:/bin
mount -t proc proc /proc
mount -t sysfs sys /sys
mount -t devtmpfs dev /dev
echo 0 > /proc/sys/net/ipv6/conf/default/accept_dad
modprobe -a $modules
stty -echo
echo guest-ready
# Each line of input is a script in base64. BusyBox's shell would prefer its own ip to the one on the path.
while read -r script; do
  sh -ec "ip() { /tools/ip \"\\\$@\"; }; \$(echo "\$script" | base64 -d)" < /dev/null
  echo "guest-status \$?"
done
INIT
chmod +x root/init
(cd root && find . | "$busybox" cpio -o -H newc) > initramfs.cpio
cp packages/boot/vmlinuz-* vmlinuz
