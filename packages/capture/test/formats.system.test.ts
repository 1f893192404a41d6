// The reader against files that other programs write, and the writer against tshark.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pattern } from '@support/bytes.ts';
import { pcapFile, readPcap } from '@support/capture-files.ts';
import { newFolder } from '@support/capture-tools.ts';
import { capturePath } from '@support/paths.ts';
import { expect, test } from 'vitest';
import { CaptureWriter } from '../src/index.ts';
import { readAll } from './read-all.ts';

const run = (line, ...args) => {
  const [program, ...options] = line.split(' ');
  return execFileSync(program, [...options, ...args], { maxBuffer: 1 << 26, stdio: 'pipe' });
};

/** Several blocks of any size, of which some shrink and some do not. */
const PACKETS = Array.from({ length: 600 }, (_, index) =>
  index % 200 < 30
    ? createHash('shake128', { outputLength: 9000 }).update(`${index}`).digest()
    : pattern(9000 - index),
);
const LARGE = join(newFolder(), 'large.pcap');
writeFileSync(LARGE, pcapFile(PACKETS));
const isSame = (packets, expected) => Buffer.concat(packets).equals(Buffer.concat(expected));

test.each([
  'zstd -c',
  'zstd -c -15 --no-check',
  'zstd -c --long=27',
  'zstd -c --fast=5 --no-content-size',
  'pzstd -c -p 2 -1',
  'lz4 -c',
  'lz4 -c -9 -B4 -BD -BX --content-size',
  'lz4 -c -B5 -BD --no-frame-crc',
  'lz4 -c -l',
])('reads what `%s` writes', async (command) => {
  const { packets, reader } = await readAll(run(command, LARGE));
  expect([packets.length, isSame(packets, PACKETS), reader.warnings]).toEqual([600, true, []]);
});

test.each(['zstd -c', 'lz4 -c -B4'])('reads the first part of what `%s` writes', async (command) => {
  const file = run(command, LARGE);
  const { packets, reader } = await readAll(file.subarray(0, file.length / 2));
  expect(packets.length).toBeGreaterThan(190);
  expect(isSame(packets, PACKETS.slice(0, packets.length))).toBe(true);
  expect(reader.warnings[0]).toContain('cut short');
});

const SAMPLE = capturePath('linux/vxlan.outer.pcap');
function converted(format, input = SAMPLE) {
  const path = join(newFolder(), 'out');
  run(`editcap -F ${format}`, input, path);
  return path;
}

test.each(['modpcap', 'nsecpcap', 'pcapng'])("reads editcap's %s", async (format) => {
  expect((await readAll(readFileSync(converted(format)))).packets).toEqual(readPcap(SAMPLE).packets);
});

test.each([
  ['snoop', 'snoop'],
  ['netmon1', 'Network Monitor'],
  ['netmon2', 'Network Monitor'],
  ['ngsniffer', 'DOS Sniffer'],
  ['ngwsniffer_2_0', 'Windows Sniffer'],
  ['nettl', 'nettl', ' -T ether'],
  ['5views', '5View'],
  ['visual', 'Visual'],
  ['k12text', 'K12', ' -T ether'],
  ['lanalyzer', 'If Wireshark opens it'],
])('refuses %s by name, with a line that converts it', async (format, name, more = '') => {
  const path = converted(format);
  const { message } = await readAll(readFileSync(path)).catch((error) => error);
  expect(message).toContain(name);
  const [, advised] = /`editcap -F (\w+) IN OUT/.exec(message);
  expect((await readAll(readFileSync(converted(advised + more, path)))).packets).toEqual(
    readPcap(SAMPLE).packets,
  );
});

test('tshark and the reader see the directions that were written', async () => {
  const directions = ['in', undefined, 'out'];
  const writer = new CaptureWriter({ linkType: 1, format: 'pcapng' });
  for (const direction of directions) {
    writer.add({ seconds: 1, nanoseconds: 0, linkType: 1, bytes: pattern(61), direction });
  }
  const path = join(newFolder(), 'out');
  writeFileSync(path, writer.take());
  expect(`${run('tshark -T fields -e frame.packet_flags_direction -r', path)}`).toBe(
    '0x00000001\n\n0x00000002\n',
  );
  expect((await readAll(readFileSync(path))).records.map((record) => record.direction)).toEqual(directions);
});
