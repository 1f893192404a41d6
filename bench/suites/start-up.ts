// How long the built testbed takes to be ready, and how that and its memory grow with sites and flows.

import { runFlow } from '@support/flows.ts';
import { manySites } from '@support/many-sites.ts';
import { ROOT } from '@support/paths.ts';
import { memoryOf } from '@support/processes.ts';
import { startProgram } from '@support/program.ts';
import { startTestbed } from '@support/testbed.ts';
import { compare, reportSamples } from '../harness.ts';

const BARE_FASTIFY = `
  import Fastify from 'fastify';
  console.log(await Fastify().get('/healthz', () => 'ok').listen({ host: '127.0.0.1', port: 0 }));`;

async function fiveBareServers(): Promise<number> {
  const start = performance.now();
  const command = ['node', '--input-type=module', '-e', BARE_FASTIFY];
  const servers = await Promise.all(
    Array.from({ length: 5 }, () => startProgram(command, { cwd: ROOT }, /^http:/)),
  );
  const milliseconds = performance.now() - start;
  await Promise.all(servers.map((server) => server.stop()));
  return milliseconds;
}

async function startUp(topology?: object): Promise<{ milliseconds: number; megabytes: number }> {
  const start = performance.now();
  const testbed = await startTestbed({ topology });
  const milliseconds = performance.now() - start;
  const megabytes = (await testbed.metric('underpass_process_resident_memory_bytes')) / 1e6;
  await testbed.stop();
  return { milliseconds, megabytes };
}

/** Of a new testbed that carries half a million packets. */
async function peakMegabytesWith(flows: number): Promise<number> {
  const testbed = await startTestbed();
  const request = { rate: 'max', sizes: 72, flows, packets: 500_000, duration: 60 };
  const report = await runFlow(testbed, request);
  const peaks = Object.values(memoryOf(testbed, 'peak'));
  await testbed.stop();
  if (report.delivered !== request.packets) throw new Error(JSON.stringify(report));
  return peaks.reduce((total, peak) => total + peak);
}

await compare(
  {
    work: 'Start the demo testbed',
    baseline: 'five bare Fastify processes',
    unit: 'ms',
    reach: { atMost: 3 },
  },
  async () => (await startUp()).milliseconds,
  fiveBareServers,
);

const [small, large] = [[], []];
for (let round = 0; round < 3; round++) {
  small.push(await startUp(manySites(10)));
  large.push(await startUp(manySites(100)));
}
for (const [work, unit, key] of [
  ['Start 100 sites', 'ms', 'milliseconds'],
  ["The services' memory with 100 sites", 'MB', 'megabytes'],
]) {
  const samples = (runs) => runs.map((run) => run[key]);
  reportSamples({ work, baseline: '10 sites', unit, reach: { atMost: 10 } }, samples(large), samples(small));
}

await compare(
  {
    work: 'Peak memory with 100,000 flows',
    baseline: '10,000 flows',
    unit: 'MB',
    reach: { atMost: 10 },
    rounds: 3,
  },
  () => peakMegabytesWith(100_000),
  () => peakMegabytesWith(10_000),
);
