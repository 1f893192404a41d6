import { type Header, udp } from '@underpass/codecs/wire';
import type { Span } from './span.ts';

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

  /** Adds those that the header of a tunnel announces. */
  add({ outer }: Span, { remoteCount, remoteStarts, remoteFields }: Header): void {
    const isCovered = outer?.kind !== 'udp' || this.#view.getUint16(outer.start + udp.Field.checksum) !== 0;
    for (let index = 0; index < remoteCount; index++) {
      const remote = this.#all[this.#count] ?? { start: 0, field: 0, isCovered };
      this.#all[this.#count++] = remote;
      remote.start = remoteStarts[index] ?? 0;
      remote.field = remoteFields[index] ?? 0;
      remote.isCovered = isCovered;
    }
  }

  at(field: number): RemoteChecksum | undefined {
    for (let index = 0; index < this.#count; index++) {
      if (this.#all[index]?.field === field) return this.#all[index];
    }
    return undefined;
  }
}
