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

const jsonLines = (text) =>
  text
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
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
  const lines = jsonLines(stdout);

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

test('it compares two captures as the command does', async () => {
  const paths = ['presegment', 'inner'].map((name) => capturePath(`linux/vxlan-remcsum-gso.${name}.pcap`));
  const { stdout } = await runCli(['compare', ...paths, '--json']);
  const [sent, received] = await Promise.all(
    paths.map((path) => testbed.post('/v1/captures', readFileSync(path))),
  );
  const { id } = await testbed.post('/v1/comparisons', { sent: sent.id, received: received.id });
  const { packets } = await testbed.get(`/v1/comparisons/${id}/packets`);
  expect(packets).toMatchObject(jsonLines(stdout));
  expect(packets.some(({ matches }) => matches.length > 0)).toBe(true);
  expect(await testbed.request('POST', '/v1/comparisons', { sent: sent.id, received: id })).toMatchObject({
    status: 404,
    body: { field: 'received' },
  });
});
