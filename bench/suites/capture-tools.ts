// decap and check as a user runs them, start-up included, on a million packets of Linux's tunnel traffic.

import { spawnSync } from 'node:child_process';
import { appendFileSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pcapFile, readPcap } from '@support/capture-files.ts';
import { BIN } from '@support/cli.ts';
import { capturePath } from '@support/paths.ts';
import { compare, figure, reportSamples } from '../harness.ts';

const PACKETS = 1_000_000;
const FILE_HEADER_LENGTH = 24;
const UNIT = 'kpackets/s';

const folder = mkdtempSync(join(tmpdir(), 'underpass-bench-'));
const [input, output] = ['in.pcap', 'out.pcap'].map((name) => join(folder, name));

const VXLAN = ['vxlan'];
const RCO = ['vxlan-remcsum-gso'];
const MIXED = ['vxlan', 'geneve', 'gue'];

/** Takes packets from the captures by turns until the input has `packets`, near enough. Returns how many it has. */
function fillInput(names: string[], packets: number): number {
  const captures = names.map((name) => readPcap(capturePath(`linux/${name}.outer.pcap`)));
  const [first] = captures;
  const turns = first.packets.flatMap((_, place) =>
    captures.map((each) => each.packets[place % each.packets.length]),
  );
  const file = pcapFile(turns, { linkType: first.linkType });
  const perBlock = turns.length * 100;
  const block = Buffer.concat(Array(100).fill(file.subarray(FILE_HEADER_LENGTH)));
  const blocks = Math.ceil(packets / perBlock);
  writeFileSync(input, file.subarray(0, FILE_HEADER_LENGTH));
  for (let count = 0; count < blocks; count++) appendFileSync(input, block);
  return blocks * perBlock;
}

/** Returns what the command wrote to standard error, and how many milliseconds it took. */
function run(command: string, args: string[]): { stderr: string; elapsed: number } {
  rmSync(output, { force: true });
  const start = performance.now();
  const { status, stderr, error } = spawnSync(command, args, {
    stdio: ['ignore', 'ignore', 'pipe'],
    encoding: 'utf8',
  });
  if (status !== 0) throw new Error(`${command} failed: ${error?.message ?? stderr}`);
  return { stderr, elapsed: performance.now() - start };
}

const underpass = (...args: string[]): number => run(process.execPath, [BIN, ...args]).elapsed;

async function measureDecap(work: string, packets: number, goal: number): Promise<void> {
  const asRoot = process.getuid?.() === 0 ? ['-Z', 'root'] : [];
  await compare(
    { work, baseline: 'tcpdump -r -w', unit: UNIT, reach: { atLeast: goal } },
    () => packets / underpass('decap', input, output),
    () => packets / run('tcpdump', ['-r', input, '-w', output, ...asRoot]).elapsed,
  );
}

/** tshark prints each checksum's status, as `check --json` does, and is spared the TCP analysis that check lacks. */
function measureCheck(work: string, packets: number): void {
  const tshark = [
    ...['-n', '-r', input, '-T', 'fields'],
    ...['ip', 'udp', 'tcp'].flatMap((name) => [
      '-o',
      `${name}.check_checksum:TRUE`,
      '-e',
      `${name}.checksum.status`,
    ]),
    ...['-o', 'tcp.analyze_sequence_numbers:FALSE', '-o', 'tcp.desegment_tcp_streams:FALSE'],
  ];
  const samples = { ours: [], baseline: [] };
  // A round of tshark takes half a minute, so there are few, and no warm-up.
  for (let round = 0; round < 2; round++) {
    samples.ours.push(packets / underpass('check', input, '--json'));
    samples.baseline.push(packets / run('tshark', tshark).elapsed);
  }
  reportSamples(
    { work, baseline: 'tshark', unit: UNIT, reach: { atLeast: 25 } },
    samples.ours,
    samples.baseline,
  );
}

/** The command's peak memory, and its time. */
function costOf(...args: string[]): { MB: number; ms: number } {
  const reporter =
    'data:text/javascript,process.on("exit",()=>console.error(process.resourceUsage().maxRSS))';
  const { stderr, elapsed } = run(process.execPath, ['--import', reporter, BIN, ...args]);
  return { MB: (Number(stderr.trim().split('\n').at(-1)) * 1024) / 1e6, ms: elapsed };
}

function measureMemory(...args: string[]): void {
  figure(`Peak memory of ${args[0]} on a 1 GB file`, costOf(...args).MB, 'MB', { atMost: 200 });
}

function measureGrowth(): void {
  const [small, large] = [PACKETS, 10 * PACKETS].map((packets) => {
    fillInput(VXLAN, packets);
    return costOf('decap', input, output);
  });
  for (const unit of ['ms', 'MB']) {
    const sizes = { work: 'decap, 10,000,000 packets', baseline: '1,000,000' };
    reportSamples({ ...sizes, unit, reach: { atMost: 10 } }, [large[unit]], [small[unit]]);
  }
}

try {
  const mixed = fillInput(MIXED, PACKETS);
  await measureDecap('decap, 1,000,000 small packets in three tunnels by turns', mixed, 0.5);
  measureCheck('check --json, the same mixture', mixed);
  await measureDecap('decap, 1,000,000 packets of 140 bytes in one tunnel', fillInput(VXLAN, PACKETS), 0.6);
  await measureDecap('decap, 1,000,000 packets of 540 bytes with RCO', fillInput(RCO, PACKETS), 0.6);
  fillInput(RCO, 2 * PACKETS);
  measureMemory('decap', input, output);
  measureMemory('check', input, '--json', '--fix', output);
  measureGrowth();
} finally {
  rmSync(folder, { recursive: true });
}
