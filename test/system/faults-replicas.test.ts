// Replicas stop, die, freeze and join while numbered flows run. FAULTS=long also holds takeover to 5 s.

import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startBroker } from '@support/broker.ts';
import { BIN, runCli } from '@support/cli.ts';
import { runFlow } from '@support/flows.ts';
import { startProgram } from '@support/program.ts';
import {
  outageSeconds,
  startSpreadFlows,
  untilAllSharesAreCarried,
  untilCarrying,
  untilStatus,
} from '@support/replicas.ts';
import { consoleClient } from '@support/testbed.ts';
import { afterAll, beforeAll, expect, test } from 'vitest';

const ROLES = ['encapsulator', 'nic', 'decapsulator'];
/** The short form shares its machine, so it asks only that the others take over. */
const TAKEOVER_SECONDS = process.env.FAULTS === 'long' ? 5 : 40;

/** The delay keeps packets inside the NIC, and a GTE template is state that a new decapsulator lacks. */
const site = (number) => ({
  eids: [`10.${number}.0.0/16`],
  rlocs: [`192.0.2.${number}`],
  planes: ['gue', 'gte'],
  gte: { template: true, lengthSize: 2 },
});
const topology = {
  sites: { west: site(1), east: site(2) },
  links: [{ between: ['west', 'east'], delayMs: 50 }],
};
const FLOWS = [{ routed: true }, { plane: 'gte', protocol: 'tcp' }];

const folder = mkdtempSync(join(tmpdir(), 'underpass-replicas-'));
const file = join(folder, 'topology.json');
const running = {};
let broker: Awaited<ReturnType<typeof startBroker>>;
let testbed: ReturnType<typeof consoleClient>;

async function serve(role, replica = '1/1') {
  const command = [
    'node',
    BIN,
    'serve',
    role,
    file,
    '--nats',
    broker.url,
    '--port',
    '0',
    '--replica',
    replica,
  ];
  running[`${role} ${replica}`] = await startProgram(command, {}, /listening on (http:\S+)\n/);
  return running[`${role} ${replica}`];
}

beforeAll(async () => {
  writeFileSync(file, JSON.stringify(topology));
  broker = await startBroker();
  const replicas = ROLES.flatMap((role) => [serve(role, '1/2'), serve(role, '2/2')]);
  const [{ match }] = await Promise.all([serve('console'), serve('map-server'), ...replicas]);
  testbed = consoleClient(match[1]);
  await untilStatus(testbed, false);
});

afterAll(async () => {
  await Promise.all(Object.values(running).map((service) => service.stop('SIGKILL')));
  await broker?.stop();
  rmSync(folder, { recursive: true });
});

test.each(ROLES)('a planned stop of one %s loses nothing, and nor does its return', async (role) => {
  const flows = await startSpreadFlows(testbed, FLOWS);
  expect(await running[`${role} 1/2`].stop()).toBe(0);
  expect((await untilStatus(testbed, true)).degradedReasons).toEqual([`${role} 1/2 is not running`]);
  await flows.progress();
  await serve(role, '1/2');
  await untilCarrying(testbed, role, '1');
  await untilStatus(testbed, false);
  expect((await flows.stop()).map(({ drops }) => drops)).toEqual([{}, {}]);
});

test('a third replica gets a share of a running flow, and no other is restarted', async () => {
  const flows = await startSpreadFlows(testbed, FLOWS);
  const third = await serve('decapsulator', '3/3');
  await untilCarrying(testbed, 'decapsulator', '3');
  await untilStatus(testbed, false);
  await third.stop();
  await untilStatus(testbed, false);
  expect((await flows.stop()).map(({ drops }) => drops)).toEqual([{}, {}]);
});

test.each(ROLES)('the others carry the flows of one %s that is killed', async (role) => {
  const flows = await startSpreadFlows(testbed, FLOWS);
  await running[`${role} 2/2`].stop('SIGKILL');
  await untilAllSharesAreCarried(testbed);
  const { status, stdout } = await runCli(['status', '--url', testbed.url]);
  expect([status, stdout]).toEqual([0, expect.stringMatching(`degraded.*\n  ${role} 2/2 is not running`)]);
  await serve(role, '2/2');
  await untilCarrying(testbed, role, '2');
  await untilStatus(testbed, false);
  await expectShortOutage(flows);
});

test.each(ROLES)(
  'one frozen %s loses its flows to the others, and delivers nothing stale when it wakes',
  async (role) => {
    const flows = await startSpreadFlows(testbed, FLOWS);
    const { pid } = running[`${role} 1/2`];
    process.kill(pid, 'SIGSTOP');
    try {
      await untilAllSharesAreCarried(testbed);
      expect((await untilStatus(testbed, true)).degradedReasons).toEqual([
        expect.stringContaining(`${role} 1/2: does not answer`),
      ]);
      await testbed.patch('/v1/links/west/east', { mtu: 8000 + ROLES.indexOf(role) });
    } finally {
      process.kill(pid, 'SIGCONT');
    }
    await untilStatus(testbed, false);
    await untilCarrying(testbed, role, '1');
    await expectShortOutage(flows);
  },
);

async function expectShortOutage(flows) {
  for (const report of await flows.stop()) {
    expect(Object.keys(report.drops)).toEqual(['lost']);
    expect(outageSeconds(report, 2)).toBeLessThan(TAKEOVER_SECONDS);
    if (process.env.FAULTS === 'long') console.log(`its flows were out for ${outageSeconds(report, 2)} s`);
  }
}

test('all the NICs share one table of flows for a stateful firewall', async () => {
  for (const name of ['west', 'east'])
    await testbed.patch(`/v1/sites/${name}`, { gue: { fixedSourcePort: true } });
  const rules = [{ action: 'drop', from: 'east' }];
  await testbed.patch('/v1/links/west/east', { via: [{ box: 'firewall', idleTimeout: 600, rules }] });
  await testbed.send({ from: 'west', to: 'east', plane: 'gue' });
  const answers = { from: 'east', to: 'west', plane: 'gue', flows: 60, packets: 60 };
  expect(await runFlow(testbed, answers)).toMatchObject({ delivered: 60 });
  await testbed.patch('/v1/links/west/east', { via: null });
});

test('the leases are written again when the broker loses its store', async () => {
  await broker.restartEmpty();
  await untilStatus(testbed, false);
  await untilAllSharesAreCarried(testbed);
  const flows = await startSpreadFlows(testbed);
  await Promise.all(
    ROLES.flatMap((role) => ['1', '2'].map((replica) => untilCarrying(testbed, role, replica))),
  );
  await flows.stop();
});
