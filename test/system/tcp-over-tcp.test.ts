// A short run of the experiment. It checks the bounds that the link sets, and no figure of speed.

import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { runCli } from '@support/cli.ts';
import { processesWith } from '@support/marked.ts';
import { expect, onTestFinished, test } from 'vitest';

test('real TCP in both tunnels meets the rate, the delay and the loss of the link', {
  timeout: 240_000,
}, async () => {
  const folder = mkdtempSync(join(tmpdir(), 'underpass-experiment-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const [svg, MARK] = [join(folder, 'chart.svg'), `tcp-over-tcp-${process.pid}`];
  const sweep = '--loss 0,10% --delay 30ms --rate 5Mbit --congestion reno --repeats 1 --seconds 2'.split(' ');
  const run = await runCli(['experiment', 'tcp-over-tcp', ...sweep, '--json', '--svg', svg], {
    env: { MARK },
  });
  expect(run.status, run.stderr).toBe(0);
  const rows = run.stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(rows).toHaveLength(3 * 2 * 2);

  for (const plane of ['gue', 'gte']) {
    const [clean, lossy] = rows.filter((row) => row.table === 'throughput' && row.plane === plane);
    // Data that was held up before the measurement began may arrive within it.
    expect(clean.megabits).toBeLessThan(5 * 1.5);
    // Reno cannot pass about 0.75 Mbit/s at this loss and round trip (Mathis's formula). The modelled GTE would.
    expect(lossy.megabits).toBeLessThan(Math.min(1.5, clean.megabits));
  }
  for (const { p50, p99 } of rows.filter(({ table }) => table !== 'throughput')) {
    expect(p50).toBeGreaterThanOrEqual(60);
    expect(p99).toBeGreaterThanOrEqual(p50);
  }
  const script = 'import sys, xml.etree.ElementTree as T; print(*T.parse(sys.argv[1]).getroot().itertext())';
  expect(execFileSync('python3', ['-c', script, svg], { encoding: 'utf8' })).toMatch(
    /\(reno\).*Throughput, Mbit\/s/s,
  );
  expect(processesWith(MARK)).toEqual([]);
});

test.each([
  ['tcp-over-tcp --table speed', 'has no table "speed"'],
  ['tcp-over-tcp --svg /no/such/folder/chart.svg', 'no such file or folder'],
  ['tcp-over-tcp --congestion none', 'the congestion control must be'],
  ['tcp-over-tcp --loss 5', 'shares up to 50%'],
  ['overhead --repeats 2', 'an option of tcp-over-tcp alone'],
])('experiment %s is refused before anything runs', async (line, cause) => {
  const { status, stderr } = await runCli(['experiment', ...line.split(' ')]);
  expect([status, stderr]).toEqual([2, expect.stringContaining(cause)]);
  expect(stderr).not.toContain('run 1');
});
