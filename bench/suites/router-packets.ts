// The router against other userspace tunnels, over a default veth: ping time, small packets and one TCP stream.
// Needs root, a C compiler, iperf3, OpenVPN, socat and Open vSwitch.

import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { ROOT } from '@support/paths.ts';
import { until } from '@support/wait.ts';
import { reportSamples, spreadOf } from '../harness.ts';
import {
  alternate,
  type Bed,
  openVpn,
  openVswitch,
  prepare,
  SERVER,
  socat,
  stream,
  underpass,
} from '../tunnels.ts';

const FLOOD = join(ROOT, 'bench/dist/flood');
const FLOOD_PORT = 5202;
execFileSync('cc', ['-O2', '-o', FLOOD, join(ROOT, 'bench/baselines/flood.c')]);

async function measure(bed: Bed) {
  const { west, east } = bed.hosts;
  const pings = await west.run(`ping -c 200 -i 0.002 ${SERVER}`);
  const times = Array.from(pings.stdout.matchAll(/time=([\d.]+)/g), ([, ms]) => ms * 1000);
  const counter = east.spawn([FLOOD, 'count', '1']);
  await until(() => east.listens(FLOOD_PORT), 'the counter', 10_000);
  await Promise.all([west.run(`${FLOOD} send ${SERVER} 1.1`), counter.exited]);
  return { pingTime: spreadOf(times).median, small: counter.stdout() / 1000, ...(await stream(bed, 1)) };
}

const ours = await prepare('GUE with RCO', underpass(true));
const others = [
  await prepare('OpenVPN, no cipher', openVpn),
  await prepare('socat', socat),
  await prepare('Open vSwitch, userspace', openVswitch),
];

await measure(ours);
const samplesOf = await alternate([ours, ...others], measure);
for (const [quantity, work, unit, reaches] of [
  ['pingTime', 'Ping time', 'µs', [{ atMost: 1.4 }]],
  ['small', '64-byte UDP datagrams delivered', 'thousand/s', []],
  ['throughput', 'Throughput', 'Gbit/s', [{ atLeast: 4 }, { atLeast: 4 }]],
]) {
  for (const [index, other] of others.entries()) {
    const comparison = { work: `${work}, ${ours.name}`, baseline: other.name, unit, reach: reaches[index] };
    reportSamples(comparison, samplesOf(ours, quantity), samplesOf(other, quantity));
  }
}
process.exit();
