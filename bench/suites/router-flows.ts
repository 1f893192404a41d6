// Many flows at once through the router, against the kernel's VXLAN, with real frames. Needs root, a C compiler,
// iperf3 and ethtool.
//
// One stream is the router's best case, because its packets are as large as they can be and all use one socket.

import { residentMegabytes } from '@support/processes.ts';
import { figure, reportSamples } from '../harness.ts';
import {
  alternate,
  type Bed,
  buildFlood,
  flood,
  kernelVxlan,
  prepare,
  REAL_FRAMES,
  routerPids,
  stream,
  underpass,
} from '../tunnels.ts';

const FLOWS = 64;

async function measure(bed: Bed) {
  return { ...(await stream(bed, 2, FLOWS)), small: await flood(bed, FLOWS) };
}

buildFlood();
const ours = await prepare('GUE with RCO', underpass(true), REAL_FRAMES);
const kernel = await prepare('kernel VXLAN', kernelVxlan, REAL_FRAMES);

await measure(ours);
const samplesOf = await alternate([ours, kernel], measure);
for (const [quantity, work, unit, reach] of [
  ['throughput', `Throughput of ${FLOWS} TCP streams`, 'Gbit/s', { atLeast: 0.85 }],
  ['cpu', `CPU time for ${FLOWS} TCP streams`, 's/GB'],
  ['small', `64-byte datagrams delivered in ${FLOWS} UDP flows`, 'thousand/s', { atLeast: 0.8 }],
]) {
  reportSamples(
    { work: `${work}, ${ours.name}, real frames`, baseline: kernel.name, unit, reach },
    samplesOf(ours, quantity),
    samplesOf(kernel, quantity),
  );
}
figure('Peak memory of a router', Math.max(...routerPids.map((pid) => residentMegabytes(pid).peak)), 'MB', {
  atMost: 150,
});
process.exit();
