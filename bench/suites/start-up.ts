// How long the built testbed takes to be ready, and how that and its memory grow with sites and flows.

import { setTimeout as sleep } from 'node:timers/promises';
import { runFlow } from '@support/flows.ts';
import { manySites } from '@support/many-sites.ts';
import { ROOT } from '@support/paths.ts';
import { memoryOf } from '@support/processes.ts';
import { startProgram } from '@support/program.ts';
import { startTestbed } from '@support/testbed.ts';
import { compare, figure, reportSamples, spreadOf } from '../harness.ts';

const BARE_FASTIFY = `
  import Fastify from 'fastify';
  console.log(await Fastify().get('/healthz', () => 'ok').listen({ host: '127.0.0.1', port: 0 }));`;

/** The warm-up takes a fixed time, and has rows of its own. */
const COLD = { UNDERPASS_WARM_UP: '0' };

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
  const testbed = await startTestbed({ topology, env: COLD });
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
    work: 'Start the demo testbed, without the warm-up',
    baseline: 'five bare Fastify processes',
    unit: 'ms',
    reach: { atMost: 3 },
  },
  async () => (await startUp()).milliseconds,
  fiveBareServers,
);

/** The time until a new testbed is ready, and a flow's Mbit/s in its first two seconds and after eight. */
async function firstFlow() {
  const start = performance.now();
  const testbed = await startTestbed({ env: { UNDERPASS_WARM_UP: '1' } });
  const readyMs = performance.now() - start;
  const { id } = await testbed.post('/v1/flows', {
    from: 'west',
    to: 'east',
    rate: 'max',
    sizes: 1400,
    duration: 60,
  });
  const after = (seconds: number) => sleep(1000 * seconds).then(() => testbed.get(`/v1/flows/${id}`));
  const [early, settled, late] = [await after(2), await after(6), await after(2)];
  await testbed.stop();
  const megabits = (from, to) =>
    (8e-6 * (to.deliveredBytes - from.deliveredBytes)) / (to.seconds - from.seconds);
  return {
    readyMs,
    first: megabits({ deliveredBytes: 0, seconds: 0 }, early),
    steady: megabits(settled, late),
  };
}

const warm = [];
for (let round = 0; round < 3; round++)
  warm.push({ ...(await firstFlow()), coldMs: (await startUp()).milliseconds });
reportSamples(
  {
    work: "A new testbed's first two seconds",
    baseline: 'its steady rate',
    unit: 'Mbit/s',
    reach: { atLeast: 0.7 },
  },
  warm.map(({ first }) => first),
  warm.map(({ steady }) => steady),
);
figure(
  'Time that the warm-up adds to the start',
  spreadOf(warm.map(({ readyMs, coldMs }) => readyMs - coldMs)).median,
  'ms',
  { atMost: 2000 },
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
