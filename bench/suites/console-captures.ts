// A million packets in the console: how fast it takes them, how much memory it needs, and whether it still answers.

import { appendFileSync, createReadStream, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { concat, fromHex, pattern } from '@support/bytes.ts';
import { pcapFile } from '@support/capture-files.ts';
import { runCli } from '@support/cli.ts';
import { ethernet, ipv4, udp } from '@support/packets.ts';
import { memoryOf } from '@support/processes.ts';
import { startTestbed } from '@support/testbed.ts';
import { compare, figure } from '../harness.ts';

const PACKETS = 1_000_000;
const BLOCK = 1000;
const FLOWS = 50_000;
const FILE_HEADER_LENGTH = 24;
const PAYLOAD_LENGTH = 48;

const folder = mkdtempSync(join(tmpdir(), 'underpass-bench-'));
const [sent, received] = ['sent.pcap', 'received.pcap'].map((name) => join(folder, name));

/** VXLAN frames of 140 bytes, no two alike. One in a thousand is damaged on its way. */
function writeInputs(): void {
  const inner = ipv4(
    udp({ sourcePort: 0, payload: concat(new Uint8Array(10), pattern(PAYLOAD_LENGTH - 10)) }),
  );
  const payload = concat(fromHex('08000000 00000100'), ethernet(inner));
  const file = Buffer.from(
    pcapFile(Array(BLOCK).fill(ethernet(ipv4(udp({ destinationPort: 4789, payload }))))),
  );
  const block = file.subarray(FILE_HEADER_LENGTH);
  const recordLength = block.length / BLOCK;
  for (const path of [sent, received]) writeFileSync(path, file.subarray(0, FILE_HEADER_LENGTH));
  for (let first = 0; first < PACKETS; first += BLOCK) {
    for (let number = first, end = recordLength; end <= block.length; number++, end += recordLength) {
      block.writeUInt32LE(1_700_000_000 + Math.floor(number / 1e5), end - recordLength);
      block.writeUInt32LE(10 * (number % 1e5), end - recordLength + 4);
      // Each number goes in with its complement, which keeps both checksums right.
      const [at, port] = [end - PAYLOAD_LENGTH, 10_000 + (number % FLOWS)];
      block.writeUInt16BE(port, at - 8);
      block.writeUInt16BE(0xffff - port, at);
      block.writeInt32BE(number, at + 2);
      block.writeInt32BE(~number, at + 6);
    }
    appendFileSync(sent, block);
    block[block.length - 1] ^= 1;
    appendFileSync(received, block);
    block[block.length - 1] ^= 1;
  }
}

writeInputs();
const testbed = await startTestbed();

async function timed<Result>(work: () => Promise<Result>): Promise<[ms: number, result: Result]> {
  const start = performance.now();
  const result = await work();
  return [performance.now() - start, result];
}

function expectCount(found: number, expected: number): void {
  if (found !== expected) throw new Error(`counted ${found} packets, not ${expected}`);
}

async function upload(path: string) {
  const response = await fetch(`${testbed.url}/v1/captures`, {
    method: 'POST',
    body: createReadStream(path),
    duplex: 'half',
  });
  const capture = await response.json();
  expectCount(capture.packets, PACKETS);
  return capture;
}

/** Asks for the topology again and again while `work` runs. */
async function whileAsking(name: string, work: () => Promise<unknown>): Promise<void> {
  let [slowest, isDone] = [0, false];
  const working = timed(work).finally(() => {
    isDone = true;
  });
  while (!isDone) {
    slowest = Math.max(slowest, (await timed(() => testbed.get('/v1/topology')))[0]);
    await sleep(20);
  }
  figure(name, (await working)[0] / 1000, 's');
  figure('The slowest other answer meanwhile', slowest, 'ms', { atMost: 1000 });
  figure("The console's peak memory so far", memoryOf(testbed, 'peak').console, 'MB', { atMost: 400 });
}

try {
  const before = await upload(sent);
  let after = { id: '', flows: [] };
  await whileAsking('Judging and storing 1,000,000 packets', async () => {
    after = await upload(received);
  });
  await compare(
    { work: 'The same', baseline: 'underpass check', unit: 'kpackets/s', rounds: 2 },
    async () => PACKETS / (await timed(() => upload(received)))[0],
    async () => PACKETS / (await timed(() => runCli(['check', received])))[0],
  );
  for (const [name, query, total] of [
    ['Listing the last 100', `offset=${PACKETS - 100}`, PACKETS],
    ['Listing the bad ones', 'verdict=bad', PACKETS / BLOCK],
    ['Listing one flow', new URLSearchParams({ flow: after.flows[0].flow }), PACKETS / FLOWS],
  ]) {
    const [ms, list] = await timed(() => testbed.get(`/v1/captures/${after.id}/packets?${query}`));
    expectCount(list.total, total);
    figure(name, ms, 'ms');
  }
  await whileAsking('Downloading them decapsulated', async () => {
    for await (const _ of (await fetch(`${testbed.url}/v1/captures/${after.id}/decapsulated.pcapng`)).body);
  });
  let comparison = { outcomes: { damaged: 0 }, peakMegabytes: 0 };
  await whileAsking('Comparing two such captures', async () => {
    comparison = await testbed.post('/v1/comparisons', { sent: before.id, received: after.id });
  });
  expectCount(comparison.outcomes.damaged, PACKETS / BLOCK);
  figure("The peak memory of the comparison's own process", comparison.peakMegabytes, 'MB');
} finally {
  await testbed.stop();
  rmSync(folder, { recursive: true });
}
