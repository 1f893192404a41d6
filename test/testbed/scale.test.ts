import { startBroker } from '@support/broker.ts';
import { manySites } from '@support/many-sites.ts';
import { startTestbed } from '@support/testbed.ts';
import { expect, onTestFinished, test } from 'vitest';

test('100 sites start on a broker given with --nats, and each reaches the next', async () => {
  const broker = await startBroker({ args: ['--user', 'me', '--pass', 'p@ss'] });
  onTestFinished(() => broker.stop());
  const env = { UNDERPASS_NATS_USER: 'me', UNDERPASS_NATS_PASSWORD: 'p@ss' };
  const testbed = await startTestbed({ topology: manySites(100), args: ['--nats', broker.url], env });
  onTestFinished(() => testbed.stop());
  const outcomes = [];
  for (let index = 0; index < 100; index++) {
    const journey = await testbed.send({
      from: `s${index}`,
      to: `s${(index + 1) % 100}`,
      protocol: 'udp',
      size: 100,
    });
    outcomes.push(journey.outcome);
  }
  expect(outcomes).toEqual(Array(100).fill('delivered'));
  expect(testbed.processes()).not.toHaveProperty('broker');
  expect(await testbed.metric('underpass_ready')).toBe(5);
});
