// diagnose as a user runs it, against check on one capture and against compare on two.

import { appendFileSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fromHex, viewOf } from '@support/bytes.ts';
import { pcapFile } from '@support/capture-files.ts';
import { buildPacket, ethernetFrame, PacketBuilder } from '@underpass/codecs/wire';
import { costOf } from '../command-cost.ts';
import { figure, reportSamples } from '../harness.ts';

const PACKETS = 1_000_000;
const ROUNDS = 3;
const PAYLOAD = 36;
const RECORDS_IN_BLOCK = 20_000;
const FILE_HEADER_LENGTH = 24;

const folder = mkdtempSync(join(tmpdir(), 'underpass-bench-'));
const [near, far] = ['near.pcap', 'far.pcap'].map((name) => join(folder, name));

/** The record of a TCP segment in VXLAN, from one side of the tunnel, which can be rewritten for each packet. */
function template(side: number, payload: number) {
  const ends = (...addresses: string[]) => ({
    source: fromHex(addresses[side]),
    destination: fromHex(addresses[1 - side]),
  });
  const macs = ends('020000000001', '020000000002');
  const inner = { ...ends('0a010001', '0a020001'), protocol: 6 };
  const segment = buildPacket({ ...inner, payload: new Uint8Array(payload) });
  const vxlan = Buffer.concat([fromHex('08000000 00006400'), ethernetFrame(macs, segment)]);
  const outer = { ...ends('c0000201', 'c6336402'), protocol: 17, sourcePort: 50_000, destinationPort: 4789 };
  const record = pcapFile([
    ethernetFrame(macs, buildPacket({ ...outer, payload: vxlan, checksum: 'none' })),
  ]).slice(FILE_HEADER_LENGTH);
  return {
    record,
    view: viewOf(record),
    at: record.length - segment.length,
    builder: new PacketBuilder(inner),
  };
}

/**
 * Writes `count` packets of `flows` connections in turn. Each segment is followed by its answer, except that with
 * `isAnswered` false only every hundredth is.
 */
function write(path: string, count: number, flows: number, { delay = 0, isAnswered = true } = {}): void {
  const [request, answer] = [template(0, PAYLOAD), template(1, 0)];
  let block: Uint8Array[] = [];
  writeFileSync(path, pcapFile([]));
  for (let packet = 0, exchange = 0; packet < count; exchange++) {
    const [flow, round] = [exchange % flows, Math.floor(exchange / flows)];
    const ports = [1024 + (flow % 50_000), 5000 + Math.floor(flow / 50_000)];
    const sequence = flow * 4096 + round * PAYLOAD;
    for (const side of isAnswered || exchange % 100 === 0 ? [0, 1] : [0]) {
      const { record, view, at, builder } = side === 0 ? request : answer;
      const microseconds = packet++ * 10 + 10 + (side === 0 ? delay : -delay);
      view.setUint32(0, 1_700_000_000 + Math.floor(microseconds / 1e6), true);
      view.setUint32(4, microseconds % 1e6, true);
      builder.write(view, at, record.length, {
        sourcePort: ports[side],
        destinationPort: ports[1 - side],
        identification: (round + flow * 300) & 0xffff,
        sequence: side === 0 ? sequence : 1,
        acknowledgment: side === 0 ? 1 : sequence + PAYLOAD,
      });
      builder.seal(view, at, record.length);
      block.push(record.slice());
    }
    if (block.length < RECORDS_IN_BLOCK && packet < count) continue;
    appendFileSync(path, Buffer.concat(block));
    block = [];
  }
}

function measure(name: string, files: readonly string[], expected: RegExp): void {
  const [baseline, reach, passes] =
    files.length === 1
      ? (['check', 0.5, /[\d,]+ good\./] as const)
      : (['compare', 0.8, /[\d,]+ intact/] as const);
  const rounds = Array.from({ length: ROUNDS }, () => ({
    ours: costOf(expected, ['diagnose', ...files], 'pipe'),
    baseline: costOf(passes, [baseline, ...files], 'pipe'),
  }));
  reportSamples(
    { work: `diagnose, ${name}`, baseline, unit: 'kpackets/s', reach: { atLeast: reach } },
    rounds.map(({ ours }) => PACKETS / ours.ms),
    rounds.map(({ baseline }) => PACKETS / baseline.ms),
  );
}

try {
  write(near, PACKETS, 100);
  write(far, PACKETS, 100, { delay: 3 });
  measure('one capture', [near], /Verdict: healthy/);
  measure('two captures', [near, far], /Verdict: healthy/);
  write(near, 1.01 * PACKETS, PACKETS, { isAnswered: false });
  write(far, 1.01 * PACKETS, PACKETS, { isAnswered: false, delay: 3 });
  for (const files of [[near], [near, far]]) {
    const { MB } = costOf(/was\s+full.*Verdict: healthy/s, ['diagnose', ...files], 'pipe');
    figure(
      `Peak memory, a million flows in ${files.length === 1 ? 'one capture' : 'two captures'}`,
      MB,
      'MB',
      { atMost: 500 },
    );
  }
} finally {
  rmSync(folder, { recursive: true });
}
