// What `check` found of each record, as rows. The columns are what a list is filtered by.

import type { Report } from '@underpass/analysis';
import type { PacketOptions, PacketVerdict } from '@underpass/inspect';
import type { PacketQuery } from '../../api/captures.ts';
import type { ResultFile } from '../../storage/result-file.ts';
import { type Row, RowFile, type RowFilter } from '../../storage/row-file.ts';
import { Counts } from '../../tally.ts';
import type { KeptFinding } from '../packets/findings.ts';
import { FLOW_KEY_SIZE, FlowTally, flowKey } from './flow-tally.ts';

/** `tags` has a bit for each verdict, cause and tunnel that the capture has shown, of which there are about 90. */
const Column = { tags: 0, flow: 16, nameLength: 22, end: 23 } as const;
const TAG_KINDS = ['verdict', 'cause', 'plane'] as const;
const NO_BYTES = Buffer.alloc(0);

type TagKind = (typeof TAG_KINDS)[number];

/** What judging the record alone would not give again. */
export interface Notes {
  readonly findings: readonly KeptFinding[];
  readonly parts: readonly {
    readonly base64: string;
    readonly options: PacketOptions;
    readonly findings: readonly KeptFinding[];
  }[];
}

export interface KeptReport {
  readonly verdict: PacketVerdict;
  readonly causes: string[];
  readonly planes: string[];
  readonly flow: string | undefined;
  /** Undefined if every checksum simply matches. */
  notes(): Notes | undefined;
}

const kept = (findings: readonly KeptFinding[]): KeptFinding[] =>
  findings.map(({ layer, cause, offset, found, expected, detail }) => ({
    layer,
    cause,
    offset,
    found,
    expected,
    detail,
  }));

function notesOf({ findings, parts }: Report): Buffer {
  if (parts === undefined && findings.every(({ cause }) => cause === 'matches')) return NO_BYTES;
  const inParts = parts && new Set(parts.flatMap((part) => part.findings));
  const notes: Notes = {
    findings: kept(inParts ? findings.filter((finding) => !inParts.has(finding)) : findings),
    parts: (parts ?? []).map((part) => ({
      base64: Buffer.from(part.bytes).toString('base64'),
      options: { ...part.options, tunnels: undefined },
      findings: kept(part.findings),
    })),
  };
  return Buffer.from(JSON.stringify(notes));
}

const hasBit = (bytes: Buffer, at: number, bit: number): boolean =>
  ((bytes[at + Column.tags + (bit >> 3)] ?? 0) & (1 << (bit & 7))) !== 0;

export class ReportFile {
  readonly rows: RowFile;
  readonly flows = new FlowTally();
  readonly planes = new Counts();
  readonly #bits = {
    verdict: new Map<string, number>(),
    cause: new Map<string, number>(),
    plane: new Map<string, number>(),
  };
  readonly #columns = Buffer.alloc(Column.end);
  readonly #name = Buffer.alloc(0xff);
  #bitCount = 0;

  constructor(newFile: () => ResultFile) {
    this.rows = new RowFile(newFile, Column.end);
  }

  /** Takes the reports in order. One that it has had already replaces its row. */
  put(report: Report): void {
    const { index, verdict, findings, flow = '', tunnels = [] } = report;
    const key = flowKey(flow);
    const columns = this.#columns.fill(0);
    const nameLength = this.#name.write(flow, 'latin1');
    this.#tag('verdict', verdict);
    for (const { cause } of findings) if (cause !== 'matches') this.#tag('cause', cause);
    for (const name of tunnels) this.#tag('plane', name);
    columns.writeUIntLE(key, Column.flow, FLOW_KEY_SIZE);
    columns[Column.nameLength] = nameLength;

    if (index > this.rows.count) {
      for (const name of tunnels) this.planes.add(name);
      if (flow) this.flows.add(key, flow, verdict === 'bad' || verdict === 'malformed');
    }
    this.rows.put(index - 1, columns, this.#name.subarray(0, nameLength), notesOf(report));
  }

  read({ columns, bytes }: Row): KeptReport {
    const tagsOf = (kind: TagKind): string[] =>
      [...this.#bits[kind]].flatMap(([name, bit]) => (hasBit(columns, 0, bit) ? name : []));
    const nameLength = columns.readUInt8(Column.nameLength);
    return {
      verdict: tagsOf('verdict')[0] as PacketVerdict,
      causes: tagsOf('cause'),
      planes: tagsOf('plane'),
      flow: bytes.toString('utf8', 0, nameLength) || undefined,
      notes: () => (bytes.length > nameLength ? JSON.parse(bytes.toString('utf8', nameLength)) : undefined),
    };
  }

  filtersFor(query: PacketQuery): RowFilter[] {
    const filters = TAG_KINDS.flatMap((kind): RowFilter[] => {
      const name = query[kind];
      if (name === undefined) return [];
      const bit = this.#bits[kind].get(name);
      return [(rows, at) => bit !== undefined && hasBit(rows, at, bit)];
    });
    if (query.flow === undefined) return filters;
    const key = flowKey(query.flow);
    return [...filters, (rows, at) => rows.readUIntLE(at + Column.flow, FLOW_KEY_SIZE) === key];
  }

  #tag(kind: TagKind, name: string): void {
    let bit = this.#bits[kind].get(name);
    if (bit === undefined) {
      bit = this.#bitCount++;
      this.#bits[kind].set(name, bit);
    }
    const at = Column.tags + (bit >> 3);
    this.#columns[at] = this.#columns.readUInt8(at) | (1 << (bit & 7));
  }
}
