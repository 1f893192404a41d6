// One TCP stream of iperf3 between two programs under `underpass exec`, against the testbed's own generated
// flow over the same clean link of the demo. Needs root and iperf3.

import { startHost } from '@support/exec.ts';
import { runFlow } from '@support/flows.ts';
import { startTestbed } from '@support/testbed.ts';
import { compare } from '../harness.ts';

const SECONDS = 3;
const UDP_HEADERS = 28;
const IPERF_PORT = 5201;

const testbed = await startTestbed();
const east = await startHost(testbed.url, 'east', { script: 'iperf3 --server' });
const west = await startHost(testbed.url, 'west');

/** Of the payload that the receiver read, so headers and acknowledgments count against it. */
async function streamRate() {
  await east.listens(IPERF_PORT);
  const { end } = JSON.parse(await west.sh(`iperf3 --client 10.2.0.1 --time ${SECONDS} --json`));
  return end.sum_received.bits_per_second / 1e9;
}

async function flowRate() {
  const request = {
    from: 'west',
    to: 'east',
    rate: 'max',
    sizes: 1400 - UDP_HEADERS,
    flows: 16,
    duration: SECONDS,
  };
  const report = await runFlow(testbed, request);
  if (report.delivered !== report.offered) throw new Error(JSON.stringify(report));
  return (8 * report.deliveredBytes) / report.seconds / 1e9;
}

const compareAs = (work: string) =>
  compare(
    { work, baseline: 'generated 1400-byte flow', unit: 'Gbit/s', reach: { atLeast: 0.5 } },
    streamRate,
    flowRate,
  );

try {
  await compareAs('iperf3 between two programs');
  for (const site of ['west', 'east'])
    await testbed.patch(`/v1/sites/${site}`, { nic: { tso: true, gro: true } });
  await compareAs('The same, with `nic.tso` and `nic.gro`');
} finally {
  await Promise.all([east.stop(), west.stop()]);
  await testbed.stop();
}
