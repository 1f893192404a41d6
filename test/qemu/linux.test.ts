// The recipes of docs/reference/peers.md for GUE, Geneve and GRE, against Debian's kernel.

import { connect, Host, removeHosts } from '@support/netns.ts';
import { exerciseTunnel, FORWARD, follow, recipesOf, withIpv6 } from '@support/recipes.ts';
import { ECHO_PORT, metricsOf, removeScratch } from '@support/router.ts';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { bootGuest } from './guest.ts';

const recipes = recipesOf('docs/reference/peers.md', 'Linux').filter(
  ({ title }) => !title.startsWith('VXLAN'),
);

/** The router's underlay is a veth on a bridge with the guest, so each recipe can have a new host. */
let wire: Host;
let west: Host;
let east: Awaited<ReturnType<typeof bootGuest>>;

const serveEcho = (prefix) => `
  ${prefix} socat -t 50 TCP6-LISTEN:${ECHO_PORT},fork EXEC:cat > /dev/null 2>&1 &
  ${prefix} socat -t 20 UDP6-RECVFROM:${ECHO_PORT},fork EXEC:cat > /dev/null 2>&1 &`;

beforeAll(async () => {
  wire = new Host('wire');
  wire.sh(
    'ip link add bridge0 up type bridge; ip tuntap add tap0 mode tap; ip link set tap0 up master bridge0',
  );
  east = await bootGuest(wire, 'tap0');
  // As `hostBehind` does for a namespace.
  await east.sh(`
    ip link set lo up; ip link set eth0 up; ip address add 192.0.2.2/24 dev eth0
    ip netns add far; ip link add lan up type veth peer eth0 netns far
    ethtool -K lan tx off rx off; ip netns exec far ethtool -K eth0 tx off rx off
    ip address add 10.2.1.1/24 dev lan; ip address add 2001:db8:2:1::1/64 dev lan
    ip -n far link set eth0 up
    ip -n far address add 10.2.1.2/24 dev eth0; ip -n far address add 2001:db8:2:1::2/64 dev eth0 nodad
    ip -n far route add default via 10.2.1.1; ip -n far route add default via 2001:db8:2:1::1
    ${FORWARD}
    ${serveEcho('')}
    ${serveEcho('/tools/ip netns exec far')}`);
}, 600_000);

afterEach(async () => {
  wire.sh('ip link delete port');
  west.remove();
  await east.sh('ip link delete tunnel0; ip fou del port 6080 || true; ip neigh flush dev eth0');
});
afterAll(removeHosts);
afterAll(removeScratch);

/** Starts counting the bytes, each way, of the GUE packets that have Linux's RCO header: 2 words, and the private flag. */
function countRco(): () => number[] {
  const rule = (source) => `ip saddr ${source} udp dport 6080 @th,64,8 2 @th,80,48 0x000180000000 counter`;
  west.sh(`nft 'table ip rco {
    chain sent { type filter hook output priority 0; ${rule('192.0.2.1')}; }
    chain received { type filter hook input priority 0; ${rule('192.0.2.2')}; }
  }'`);
  return () => Array.from(west.sh('nft list ruleset').matchAll(/bytes (\d+)/g), ([, count]) => Number(count));
}

test.each(recipes)('$title works both ways', { timeout: 300_000 }, async (recipe) => {
  west = new Host('west');
  connect(
    { host: west, addresses: ['192.0.2.1/24'] },
    { host: wire, device: 'port', addresses: [] },
    { offload: false },
  );
  wire.sh('ip link set port master bridge0');
  const rcoBytes = countRco();
  await follow(withIpv6(recipe), { west, east });

  await east.sh('ping -c 1 -w 20 10.1.0.1');
  expect(await exerciseTunnel(west, 1_000_000)).toBe(0);
  const errors = await east.sh("nstat -asz '*CsumErrors'; ip netns exec far nstat -asz '*CsumErrors'");
  expect(new Set(errors.match(/(?<=CsumErrors +)\d+/g))).toEqual(new Set(['0']));
  expect(metricsOf(west).faults()).toEqual({});
  const usesRco = recipe.title.includes('Remote Checksum Offload');
  expect(rcoBytes().map((bytes) => bytes > 2_000_000)).toEqual([usesRco, usesRco]);
});
