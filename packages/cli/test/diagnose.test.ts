import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pcapFile } from '@support/capture-files.ts';
import { runCli, spawnCli } from '@support/cli.ts';
import { commandsOf } from '@support/manual.ts';
import { ROOT } from '@support/paths.ts';
import { describe, expect, test } from 'vitest';

const outage = (name) => join(ROOT, `test/captures/outages/${name}.pcap`);

describe.concurrent('underpass diagnose', () => {
  test.each([
    ['healthy', 0, ['healthy.a', 'healthy.b']],
    ['faulty', 1, ['vni-mismatch.a']],
    ['unknown', 2, ['port-closed-filtered.b']],
  ])('prints one object, and ends a %s verdict with status %i', async (verdict, status, names) => {
    const run = await runCli(['diagnose', ...names.map(outage), '--json']);
    expect([JSON.parse(run.stdout).verdict, run.status]).toEqual([verdict, status]);
  });

  test('says what to capture when the input holds no tunnel', async () => {
    const { stdout, status } = await runCli(['diagnose', '-'], { input: pcapFile([new Uint8Array(60)]) });
    expect(stdout).toMatch(/^Verdict: unknown. The capture holds no tunnel.\n.*tcpdump -i any/s);
    expect(status).toBe(2);
  });

  test.each([
    [['-', '-'], /only one capture can come from standard input/],
    [[outage('healthy.a'), 'README.md'], /README.md: /],
    [['a', 'b', 'c'], /too many arguments/],
  ])('refuses %j, and prints no report', async (args, message) => {
    expect(await runCli(['diagnose', ...args])).toMatchObject({
      status: 2,
      stdout: '',
      stderr: expect.stringMatching(message),
    });
  });

  test('reports on a pipe that is still open when Ctrl-C comes', async () => {
    const run = spawnCli(['diagnose', '-']);
    const file = readFileSync(outage('port-mismatch.a'));
    // This is more than a pipe holds, so the write ends only once the command is reading.
    const long = Buffer.concat([file, ...Array(400).fill(file.subarray(24))]);
    await new Promise((resolve) => run.child.stdin.write(long, resolve));
    run.child.kill('SIGINT');
    expect(await run.exited).toBe(1);
    expect(run.stdout()).toContain('Finding: port-mismatch');
  });

  const examples = commandsOf(join(ROOT, 'docs/guides/broken-overlay.md')).filter(({ command }) =>
    command.includes('test/captures'),
  );
  test('has examples in its guide', () => expect(examples.length).toBe(4));
  test.each(examples)('prints what the guide shows for $command', async ({ command, prints }) => {
    expect(String((await runCli(command.split(' ').slice(2))).stdout)).toMatch(prints);
  });
});
