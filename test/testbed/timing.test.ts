import { setTimeout as sleep } from 'node:timers/promises';
import { runCli } from '@support/cli.ts';
import { flowEnd, runFlow } from '@support/flows.ts';
import { parseMetrics, startTestbed } from '@support/testbed.ts';
import { until } from '@support/wait.ts';
import { afterAll, beforeAll, expect, test } from 'vitest';

const site = (number) => ({ eids: [`10.${number}.0.0/16`], rlocs: [`192.0.2.${number}`] });
const topology = {
  sites: { west: site(1), east: site(2) },
  links: [{ between: ['west', 'east'], delayMs: 400 }],
};

let testbed: Awaited<ReturnType<typeof startTestbed>>;
beforeAll(async () => {
  testbed = await startTestbed({ topology, env: { UNDERPASS_WARM_UP: '1' } });
});
afterAll(() => testbed?.stop());

test('the traffic of the warm-up appears in no count', async () => {
  const counted = parseMetrics(String(await testbed.get('/metrics')))
    .filter(({ name, value }) => value > 0 && !/_(process|ready|map_server|etr)/.test(name))
    .map(({ name }) => name);
  expect(counted).toEqual([]);
  expect((await testbed.get('/v1/status')).traffic).toEqual({
    offered: 0,
    delivered: 0,
    drops: {},
    inFlight: 0,
  });
  expect(await testbed.get('/v1/flows')).toEqual({ flows: [] });
  expect(await testbed.get('/v1/hosts')).toEqual({ hosts: [] });
  expect((await testbed.get('/v1/paths')).paths.map(({ delivered }) => delivered)).toEqual([0, 0]);
});

test("a link's own delay is not lateness", async () => {
  await testbed.send({ from: 'west', to: 'east' });
  const { latency, timing } = await runFlow(testbed, { rate: 100, packets: 10 });
  expect(timing.samples).toBeGreaterThan(0);
  expect(latency.max - timing.worstLateMs).toBeGreaterThan(380);
});

test('a stalled service spoils the measurement, and the flow and the status say so', async () => {
  const flow = await testbed.post('/v1/flows', { from: 'west', to: 'east', rate: 100, packets: 50 });
  const { pid } = testbed.processes().nic;
  process.kill(pid, 'SIGSTOP');
  await sleep(600).finally(() => process.kill(pid, 'SIGCONT'));
  expect(await flowEnd(testbed, flow)).toMatchObject({
    delivered: 50,
    timing: { trusted: false },
    notices: [expect.stringContaining('delivering packets late')],
  });
  expect(await testbed.get('/v1/status')).toMatchObject({ ready: true, timing: { trusted: false } });
  expect((await runCli(['status', '--url', testbed.url])).stdout).toContain('timing cannot be trusted');
});

test('an idle lab goes on measuring, and forgets a stall', async () => {
  await until(async () => {
    const { samples, worstLateMs } = (await testbed.get('/v1/status')).timing;
    return samples > 10 && worstLateMs < 400;
  }, 'the stall to be forgotten');
});
