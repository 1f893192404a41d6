// How long the built testbed takes to be ready, and how that and its memory grow with the number of sites.

import { manySites } from '../../test/support/many-sites.ts';
import { ROOT } from '../../test/support/paths.ts';
import { startProgram } from '../../test/support/program.ts';
import { startTestbed } from '../../test/support/testbed.ts';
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
