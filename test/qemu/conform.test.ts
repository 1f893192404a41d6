// `underpass conform` against the tunnels of Debian's kernel that a host's often lacks.

import { conform, hostOn, INNER, OVER_IPV4 } from '@support/conform.ts';
import { Host, removeHosts } from '@support/netns.ts';
import { removeScratch } from '@support/router.ts';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { bootGuest } from './guest.ts';

let west: Host;
let east: Awaited<ReturnType<typeof bootGuest>>;

beforeAll(async () => {
  west = new Host('west');
  west.sh('ip tuntap add tap0 mode tap; ip link set tap0 up; ip address add 192.0.2.1/24 dev tap0');
  east = await bootGuest(west, 'tap0');
  await east.sh('ip link set lo up; ip link set eth0 up; ip address add 192.0.2.2/24 dev eth0');
}, 600_000);

afterEach(() => east.sh('ip link delete tunnel0; ip fou del port 6080 || true'));
afterAll(removeHosts);
afterAll(removeScratch);

const ENDS = 'local 192.0.2.2 remote 192.0.2.1 ttl 64';
const overUdp = (mtu, encap) => `
  ip fou add port 6080 gue
  ip link add tunnel0 up mtu ${mtu} type sit mode any ${ENDS} encap-sport auto encap-dport 6080 encap-csum ${encap}`;

const NO_RCO = ['accept/rco', 'accept/rco-ipv6', 'refuse/rco-outside'];

test.each([
  // It has RCO in its own form, and not in the draft's.
  [
    'gue',
    overUdp(1460, 'encap gue encap-remcsum'),
    { skip: ['accept/padding', ...NO_RCO, 'refuse/wrong-instance'] },
  ],
  ['gue1', overUdp(1472, 'encap fou'), {}],
  [
    'geneve --instance 42',
    'ip link add tunnel0 up mtu 1450 type geneve id 42 remote 192.0.2.1 udpcsum',
    { fail: ['refuse/control-message'], warn: ['refuse/option-length'], skip: NO_RCO },
  ],
  [
    'nvgre --instance 42',
    `ip link add tunnel0 up mtu 1458 type gretap ${ENDS} key ${42 << 8}`,
    {
      fail: ['accept/flow-id', 'accept/reserved-bits', 'refuse/tagged-frame'],
      warn: ['send/entropy-varies'],
      skip: NO_RCO,
    },
  ],
])('%s', { timeout: 300_000 }, async (plane, setUp, { fail = [], warn = [], skip = [] }) => {
  await east.sh(`${setUp}\n${hostOn('tunnel0')}`);
  const { others, results } = await conform(west, `--as ${plane} ${OVER_IPV4} ${INNER} --json`);
  expect(others).toEqual({ fail, warn: [...warn, 'ecn/send'], skip: [...skip, 'dscp/send'] });
  expect(results.length).toBeGreaterThan(40);
});
