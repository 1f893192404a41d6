// The console against the commands, on real traffic.

import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { runCli } from '@support/cli.ts';
import { capturePath } from '@support/paths.ts';
import { afterAll, expect, test } from 'vitest';
import { startScriptedTestbed } from './scripted-testbed.ts';

const testbed = await startScriptedTestbed();
const folder = mkdtempSync(join(tmpdir(), 'underpass-test-'));
afterAll(async () => {
  await testbed.stop();
  rmSync(folder, { recursive: true });
});

const facts = ({ layer, verdict, found, expected }) => ({ layer, verdict, found, expected });

test.each([
  'linux/vxlan-remcsum-gso.presegment.pcap',
  'linux/gue-remcsum.outer.pcap',
  'oor/oor-control.pcap',
])('it says and writes what they do of %s', async (name) => {
  const [input, fixed, decapsulated] = [
    capturePath(name),
    join(folder, 'f.pcapng'),
    join(folder, 'd.pcapng'),
  ];
  const { stdout, stderr } = await runCli(['check', input, '--json', '--fix', fixed]);
  await runCli(['decap', input, decapsulated]);
  const lines = stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

  const { id, packets, conclusion } = await testbed.post('/v1/captures', readFileSync(input));
  expect(packets).toBe(lines.length);
  expect(stderr).toContain(conclusion);
  for (const { index, verdict, checksums } of lines) {
    const packet = await testbed.get(`/v1/captures/${id}/packets/${index}`);
    expect([packet.verdict, packet.checksums.map(facts)]).toEqual([verdict, checksums.map(facts)]);
  }
  expect((await testbed.get(`/v1/captures/${id}/fixed.pcapng`)).equals(readFileSync(fixed))).toBe(true);
  expect(
    (await testbed.get(`/v1/captures/${id}/decapsulated.pcapng`)).equals(readFileSync(decapsulated)),
  ).toBe(true);
});
