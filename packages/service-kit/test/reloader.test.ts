import { Reloader } from '@underpass/service-kit';
import { expect, test } from 'vitest';

test('signals during a reload make one more, and a refusal is kept with its reason', async () => {
  const lines = [];
  const log = { info: (line) => lines.push(line), error: (line) => lines.push(line) };
  let count = 0;
  const reloader = new Reloader(log, async () => {
    if (++count === 2) throw new Error('line 3: no such plane');
    for (let signal = 0; signal < 3; signal++) process.emit('SIGHUP');
  });
  process.emit('SIGHUP');
  await expect.poll(() => lines).toHaveLength(2);
  await reloader.close();
  expect(lines).toEqual(['reloaded the topology', expect.stringContaining('stays in force: line 3')]);
  expect(reloader.last.error).toBe('line 3: no such plane');
});
