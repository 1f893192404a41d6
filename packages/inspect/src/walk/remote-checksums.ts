import { udp } from '@underpass/codecs/wire';
import type { Fields } from '../dissect/fields.ts';
import type { Span } from './span.ts';

/** `start:16 | offset:16`, as GUE, Geneve and LISP-GPE carry Remote Checksum Offload. */
export const RemotePair = { start: 0, offset: 2, length: 4 } as const;

export interface RemoteChecksum {
  /** Where the receiver starts its sum. */
  start: number;
  field: number;
  /** Whether an outer checksum stands in for it on the way. */
  isCovered: boolean;
}

/** The checksums of one packet that its tunnel headers leave to the receiver. */
export class RemoteChecksums {
  readonly #view: DataView;
  readonly #all: RemoteChecksum[] = [];
  #count = 0;

  constructor(view: DataView) {
    this.#view = view;
  }

  clear(): void {
    this.#count = 0;
  }

  add(tunnel: Span, start: number, field: number): void {
    const remote = this.#all[this.#count] ?? { start, field, isCovered: true };
    this.#all[this.#count++] = remote;
    const { outer } = tunnel;
    remote.start = start;
    remote.field = field;
    remote.isCovered = outer?.kind !== 'udp' || this.#view.getUint16(outer.start + udp.Field.checksum) !== 0;
  }

  /** Adds the pairs in `[start, end)`, whose numbers count from `origin`. */
  addPairs(tunnel: Span, start: number, end: number, origin: number): void {
    const view = this.#view;
    for (let at = start; at + RemotePair.length <= end; at += RemotePair.length) {
      this.add(
        tunnel,
        origin + view.getUint16(at + RemotePair.start),
        origin + view.getUint16(at + RemotePair.offset),
      );
    }
  }

  at(field: number): RemoteChecksum | undefined {
    for (let index = 0; index < this.#count; index++) {
      if (this.#all[index]?.field === field) return this.#all[index];
    }
    return undefined;
  }
}

export function describeRemotePairs(fields: Fields, start: number, end: number): void {
  for (let at = start; at < end; at += RemotePair.length) {
    fields.number('remote checksum start', at + RemotePair.start, 2);
    fields.number('remote checksum offset', at + RemotePair.offset, 2);
  }
}
