import { startBroker } from '@support/broker.ts';
import { record } from '@support/lisp-control.ts';
import { until } from '@support/wait.ts';
import { expect, onTestFinished, test } from 'vitest';
import { findBroker } from '../../../packages/cli/src/broker/find.ts';
import { skipSeconds, startMapServer } from './support.ts';

const SITES = { west: ['10.1.0.0/16'] };
const programs = { system: await findBroker(console.warn), packaged: await findBroker(console.warn, []) };

test.each([
  ['packaged', 'system'],
  ['system', 'packaged'],
])('a store made by the %s broker goes to the %s one and back', async (first, second) => {
  expect(programs.system, 'a nats-server on PATH').not.toBe(programs.packaged);
  const broker = await startBroker({ program: programs[first] });
  onTestFinished(() => broker.stop());

  for (const [turn, next] of [second, first, second].entries()) {
    const server = await startMapServer(SITES, { broker, registrationTimeout: 3600 });
    expect(await server.metric('registrations')).toBe(turn);
    const brief = record(`10.1.10${turn}.0`, 24, ['192.0.2.1'], { ttl: 1 });
    await server.register([record(`10.1.${turn}.0`, 24), brief], 'west');
    // Removal is where the two differ, as markers expire only from 2.11 on.
    skipSeconds(70);
    await until(async () => (await server.metric('registrations')) === turn + 1, 'the brief one to go');
    expect(await server.lookUp('10.1.0.1')).toEqual(['10.1.0.0/24 > 192.0.2.1']);
    expect(await server.metric('store_write_failures_total')).toBe(0);
    await server.close();
    await broker.restart(programs[next]);
  }
});
