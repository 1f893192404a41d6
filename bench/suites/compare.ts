// compare as a user runs it, on two captures of a million packets, against check on one of them.

import { appendFileSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { concat, fromHex, pattern, viewOf } from '@support/bytes.ts';
import { pcapFile } from '@support/capture-files.ts';
import { ethernet, ipv4, slowSum, tcp, udp } from '@support/packets.ts';
import { costOf } from '../command-cost.ts';
import { figure, reportSamples } from '../harness.ts';

const PACKETS = 1_000_000;
const ROUNDS = 3;
const FLOWS = 100;
const PAYLOAD = 36;
const FILE_HEADER_LENGTH = 24;
const RECORD_HEADER_LENGTH = 16;
const BLOCK = 1 << 22;

const folder = mkdtempSync(join(tmpdir(), 'underpass-bench-'));
const [sent, received] = ['sent.pcap', 'received.pcap'].map((name) => join(folder, name));
const STREAM = pattern(1 << 17);

interface Traffic {
  /** How many packets' payloads each packet has. */
  readonly merged?: number;
  readonly isTunnelled?: boolean;
  readonly isTranslated?: boolean;
  /** One packet in this many is lost. */
  readonly lossPeriod?: number;
}

/** TCP segments of many flows in turn. `count` is in packets of one payload. */
function write(
  path: string,
  count: number,
  { merged = 1, isTunnelled, isTranslated, lossPeriod }: Traffic,
): void {
  const inner = ipv4(
    tcp({ payload: new Uint8Array(PAYLOAD * merged) }),
    isTranslated ? { source: 'c6336401', ttl: 60 } : {},
  );
  const vxlan = concat(fromHex('08000000 00006400'), ethernet(inner));
  const frame = ethernet(
    isTunnelled ? ipv4(udp({ destinationPort: 4789, payload: vxlan, checksum: 0 })) : inner,
  );
  const record = pcapFile([frame]).slice(FILE_HEADER_LENGTH);
  const packet = record.subarray(RECORD_HEADER_LENGTH + frame.length - inner.length);
  const [header, view] = [viewOf(record), viewOf(packet)];
  const block = new Uint8Array(BLOCK + record.length);
  let length = 0;
  writeFileSync(path, pcapFile([]));
  for (let n = 0; n < count; n += merged) {
    if (lossPeriod && Math.imul(n, 0x9e3779b1) % lossPeriod === 0) continue;
    // A flow sends four packets, and then the next one does.
    const flow = (n >> 2) % FLOWS;
    const place = Math.floor(n / (4 * FLOWS)) * 4 + (n % 4);
    const microseconds = n * 10 + (isTranslated ? 3_000_000 : 0);
    header.setUint32(0, 1_700_000_000 + Math.floor(microseconds / 1e6), true);
    header.setUint32(4, microseconds % 1e6, true);
    view.setUint16(4, place + flow * 300);
    view.setUint16(20, flow + (isTranslated ? 50_000 : 20_000));
    view.setUint32(24, flow * 40_000_000 + place * PAYLOAD);
    const start = (((place - (place % 4)) * PAYLOAD) % (1 << 16)) + (place % 4) * PAYLOAD;
    packet.set(STREAM.subarray(start, start + PAYLOAD * merged), 40);
    view.setUint16(10, 0);
    view.setUint16(10, ~slowSum(packet.subarray(0, 20)));
    // The addresses lie just before the segment, so the field can hold the rest of the pseudo-header.
    view.setUint16(36, 6 + packet.length - 20);
    view.setUint16(36, ~slowSum(packet.subarray(12)));
    block.set(record, length);
    length += record.length;
    if (length < BLOCK) continue;
    appendFileSync(path, block.subarray(0, length));
    length = 0;
  }
  appendFileSync(path, block.subarray(0, length));
}

/** The rate of compare counts the packets of one capture, though it reads two. */
function measure(name: string, expected: RegExp): void {
  const rounds = Array.from({ length: ROUNDS }, () => ({
    ours: costOf(expected, ['compare', sent, received, '--json']),
    baseline: costOf(/packets: [\d,]+ good\./, ['check', received, '--json']),
  }));
  reportSamples(
    {
      work: `compare --json, ${name}`,
      baseline: 'check --json of RECEIVED',
      unit: 'kpackets/s',
      reach: { atLeast: 0.25 },
    },
    rounds.map(({ ours }) => PACKETS / ours.ms),
    rounds.map(({ baseline }) => PACKETS / baseline.ms),
  );
  figure(`Peak memory, ${name}`, Math.max(...rounds.map(({ ours }) => ours.MB)), 'MB', { atMost: 500 });
}

try {
  write(sent, PACKETS, { isTunnelled: true });
  write(received, PACKETS, { isTunnelled: true });
  measure('VXLAN at both ends', /1,000,000 intact/);
  write(sent, PACKETS, {});
  write(received, PACKETS, { isTunnelled: true, isTranslated: true, lossPeriod: 100 });
  measure('a NAT, a tunnel put on and 1% lost', /9[89]\d,\d+ intact, [\d,]+ missing\./);
  write(sent, PACKETS, { merged: 4 });
  measure('the same, with each sent packet cut in four', /2[34]\d,\d+ intact, [\d,]+ missing\./);
} finally {
  rmSync(folder, { recursive: true });
}
