import { startLab } from 'underpass/lab';
import { onTestFinished, test } from 'vitest';

test('my connection survives a failover', { timeout: 120_000 }, async () => {
  const lab = await startLab(new URL('lab.yaml', import.meta.url));
  onTestFinished(() => lab.stop());
  lab.spawn('east', 'socat TCP-LISTEN:7000 PIPE');
  const client = lab.spawn('west', 'socat - TCP:10.2.0.1:7000,forever');

  client.stdin.write('before\n');
  await client.waitFor('before');
  await lab.link('west', 'east', { failedLocators: ['192.0.2.2'] });
  client.stdin.write('after\n');
  await client.waitFor('after');
});
