// A stored capture's packets, as a list and one by one.

import type { CaptureRecord } from '@underpass/capture';
import { dissect, dissectCaptureHeader, frameOf, type Layer } from '@underpass/inspect';
import { Problem } from '@underpass/service-kit';
import type { CapturedPacket, ListedPacket, PacketList, PacketQuery } from '../../api/captures.ts';
import { findRows, rowAt } from '../../storage/row-file.ts';
import { describeFinding, judgeBytes } from '../packets/findings.ts';
import { moved, movedLayers } from '../packets/moved.ts';
import type { Capture } from './capture.ts';
import type { Outcomes } from './outcomes.ts';
import { recordOf } from './record-file.ts';
import type { KeptReport } from './report-file.ts';

/** A capture and, if it is a replay's, what became of each packet. */
export interface Listing {
  readonly capture: Capture;
  readonly outcomes?: Outcomes | undefined;
}

interface Entry {
  readonly record: CaptureRecord;
  readonly report: KeptReport;
  readonly listed: ListedPacket;
}

const WITHOUT_NEWS = ['payload', 'trailer'];

const toHex = (bytes: Uint8Array): string => Buffer.from(bytes).toString('hex');

/** From the innermost IP header on, or else the last header. An ICMP error is not taken for the packet that it quotes. */
function summaryOf(layers: readonly Layer[]): string {
  const icmp = layers.findIndex(({ name }) => name.startsWith('icmp'));
  const own = icmp < 0 ? layers : layers.slice(0, icmp + 1);
  const headers = own.filter(({ name }) => !WITHOUT_NEWS.includes(name));
  const last = headers.at(-1) ?? layers.at(-1);
  if (last === undefined) return 'empty';
  const ip = headers.findLast(({ name }) => name === 'ipv4' || name === 'ipv6');
  const start = ip && ip !== last ? `${ip.summary}  ` : '';
  return `${start}${last.name} ${last.summary}${last.problem ? ` (${last.problem})` : ''}`;
}

function withEntries<Result>(
  { capture, outcomes }: Listing,
  numbers: readonly number[],
  take: (entry: Entry) => Result,
): Promise<Result[]> {
  return capture.records.reading((records) =>
    capture.reports.rows.reading(async (reports) => {
      const results: Result[] = [];
      let first: CaptureRecord | undefined;
      for (const number of numbers) {
        first ??= recordOf(await rowAt(records, 0));
        const [recordRow, reportRow] = await Promise.all([rowAt(records, number), rowAt(reports, number)]);
        const [record, report] = [recordOf(recordRow), capture.reports.read(reportRow)];
        const frame = frameOf(record, capture.naming);
        const { notes: _, ...tags } = report;
        const listed = {
          index: number + 1,
          ...tags,
          time: ((record.seconds - first.seconds) * 1e9 + record.nanoseconds - first.nanoseconds) / 1e9,
          length: record.originalLength,
          summary: summaryOf(dissect(frame.bytes, frame)),
          outcome: outcomes?.at(number),
        };
        results.push(take({ record, report, listed }));
      }
      return results;
    }),
  );
}

export async function listPackets(listing: Listing, query: PacketQuery): Promise<PacketList> {
  const { capture, outcomes } = listing;
  const filters = capture.reports.filtersFor(query);
  if (query.outcome !== undefined)
    filters.push((_rows, _at, number) => outcomes?.at(number) === query.outcome);
  const { numbers, ...page } = await capture.reports.rows.reading((plan) => findRows(plan, query, filters));
  return { ...page, packets: await withEntries(listing, numbers, ({ listed }) => listed) };
}

/** Offsets count from the record's first byte, so the capturing system's own header shows too. */
function describePacket({ naming }: Capture, { record, report, listed }: Entry): CapturedPacket {
  const frame = frameOf(record, naming);
  const { header, start } = frame;
  const notes = report.notes();
  const checksums = notes?.findings.map(describeFinding) ?? judgeBytes(frame.bytes, frame).checksums;
  return {
    ...listed,
    hex: toHex(record.bytes),
    layers: [
      ...(header && start > 0 ? [dissectCaptureHeader(record.bytes.subarray(0, start), header)] : []),
      ...movedLayers(dissect(frame.bytes, { ...frame, followsStreams: true }), start),
    ],
    checksums: checksums.map((finding) => moved(finding, start)),
    completes: (notes?.parts ?? []).map(({ base64, options, findings }) => {
      const bytes = Buffer.from(base64, 'base64');
      const layers = dissect(bytes, { ...options, tunnels: naming.tunnels, followsStreams: true });
      return { hex: toHex(bytes), layers, checksums: findings.map(describeFinding) };
    }),
  };
}

export async function readPacket(listing: Listing, index: number): Promise<CapturedPacket> {
  const { count } = listing.capture.records;
  const [packet] = await withEntries(listing, index >= 1 && index <= count ? [index - 1] : [], (entry) =>
    describePacket(listing.capture, entry),
  );
  if (packet) return packet;
  const range = count === 0 ? 'has no packets' : `has packets 1 to ${count}`;
  throw new Problem(404, `index: the capture ${range}`, { field: 'index' });
}
