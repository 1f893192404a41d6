// The networks that people put routers on: a cloud's one-to-one NAT, and host names.

import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { connect, Host } from './netns.ts';

export const CLOUD = {
  4: { address: '203.0.113.7', bind: '172.31.0.7' },
  6: { address: '2001:db8:cafe::7', bind: 'fd31::7' },
};

/** West is at 192.0.2.1 and 2001:db8:ffff::1. East has the private addresses of `CLOUD`, and cannot reach its public ones. */
export function cloudHosts() {
  const [west, nat, east] = ['west', 'nat', 'east'].map((name) => new Host(name));
  // Without offloads, every checksum is really written and verified.
  const wire = { offload: false };
  const outside = (host, n) => ({ host, addresses: [`192.0.2.${n}/24`, `2001:db8:ffff::${n}/64`] });
  const inside = (host, n) => ({ host, device: 'lan', addresses: [`172.31.0.${n}/24`, `fd31::${n}/64`] });
  connect(outside(west, 1), outside(nat, 2), wire);
  connect(inside(nat, 1), inside(east, 7), wire);
  west.sh('ip route add 203.0.113.0/24 via 192.0.2.2; ip route add 2001:db8:cafe::/48 via 2001:db8:ffff::2');
  east.sh('ip route add default via 172.31.0.1; ip route add default via fd31::1');
  const rules = (family, { address, bind }) => `table ${family} nat {
    chain in { type filter hook prerouting priority -300; iifname eth0 ${family} daddr ${address} ${family} daddr set ${bind}; }
    chain out { type filter hook postrouting priority 0; oifname eth0 ${family} saddr ${bind} ${family} saddr set ${address}; }
  }`;
  nat.sh(`sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1
    nft '${rules('ip', CLOUD[4])}'; nft '${rules('ip6', CLOUD[6])}'`);
  return { west, east };
}

const folders = new Set<string>();
process.on('exit', removeNames);

/** Gives the hosts a hosts file of their own, and no DNS. `ip netns exec` mounts these over the machine's. */
export function setNames(hosts: Host[], names: Record<string, string>): void {
  const lines = Object.entries(names).map(([name, address]) => `${address} ${name}\n`);
  for (const { name } of hosts) {
    const folder = `/etc/netns/${name}`;
    mkdirSync(folder, { recursive: true });
    folders.add(folder);
    writeFileSync(`${folder}/nsswitch.conf`, 'passwd: files\ngroup: files\nhosts: files\n');
    writeFileSync(`${folder}/hosts`, `127.0.0.1 localhost\n${lines.join('')}`);
  }
}

export function removeNames(): void {
  for (const folder of folders) rmSync(folder, { recursive: true, force: true });
}
