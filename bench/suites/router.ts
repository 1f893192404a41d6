// One TCP stream through the router, against the kernel's VXLAN and Open vSwitch. Needs root, iperf3 and ethtool.
//
// Over a default veth, the kernel passes 64 kB packets uncut, which no wire does. With real frames, each side pays
// for cutting and joining them. Open vSwitch cannot take joined frames, so in its row both sides have GRO off.

import { readFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { residentMegabytes } from '@support/processes.ts';
import { figure, reportSamples } from '../harness.ts';
import {
  alternate,
  FRAMES_WITHOUT_GRO,
  kernelVxlan,
  openVswitch,
  prepare,
  REAL_FRAMES,
  routerPids,
  stream,
  underpass,
} from '../tunnels.ts';

const cpuNanoseconds = (pid: number): number =>
  Number.parseInt(readFileSync(`/proc/${pid}/schedstat`, 'utf8'), 10);

const framed = await prepare('real frames', underpass(true), REAL_FRAMES);
const withoutRco = await prepare('GUE without RCO', underpass(false), REAL_FRAMES);
const overTcp = await prepare('GTE', underpass(false, 'gte'), REAL_FRAMES);
const uncut = await prepare('default veth', underpass(true));
const withoutGro = await prepare('real frames without GRO', underpass(true), FRAMES_WITHOUT_GRO);
const comparisons = [
  [framed, await prepare('kernel VXLAN', kernelVxlan, REAL_FRAMES), { atLeast: 1 }],
  [framed, withoutRco],
  [framed, overTcp],
  [withoutGro, await prepare('Open vSwitch, userspace', openVswitch, FRAMES_WITHOUT_GRO)],
  [uncut, await prepare('kernel VXLAN', kernelVxlan), { atLeast: 0.6 }],
];

for (const bed of [framed, withoutRco, overTcp, uncut, withoutGro]) await stream(bed, 1);
const samplesOf = await alternate([...new Set(comparisons.flatMap((pair) => pair.slice(0, 2)))], stream);
for (const [quantity, work, unit] of [
  ['throughput', 'Throughput', 'Gbit/s'],
  ['cpu', `CPU time on all ${cpus().length} cores`, 's/GB'],
]) {
  for (const [ours, other, reach] of comparisons) {
    reportSamples(
      {
        work: `${work}, GUE with RCO, ${ours.name}`,
        baseline: other.name,
        unit,
        reach: quantity === 'throughput' ? reach : undefined,
      },
      samplesOf(ours, quantity),
      samplesOf(other, quantity),
    );
  }
}
figure('Peak memory of a router', Math.max(...routerPids.map((pid) => residentMegabytes(pid).peak)), 'MB', {
  atMost: 150,
});

const busyBefore = cpuNanoseconds(routerPids[0]);
await sleep(2000);
figure('CPU of an idle router', ((cpuNanoseconds(routerPids[0]) - busyBefore) / 2e9) * 100, '% of a core');
process.exit();
