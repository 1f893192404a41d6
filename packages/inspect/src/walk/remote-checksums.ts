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

  get isEmpty(): boolean {
    return this.#count === 0;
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

/** The layers that may lie between a tunnel header and the IP header of its payload. */
const LINK_LAYERS = ['etherip', 'ethernet', 'vlan'];

/** Marks each tunnel header that points its receiver outside the payload, or into the inner IP header. */
export function refuseStrayRemotes(innermost: Span): void {
  /** The outermost IP layer inside the layer in hand, unless something other than a link header lies between. */
  let network: Span | undefined;
  for (let span: Span | undefined = innermost; span; span = span.outer) {
    const { header, kind } = span;
    if (header && span.within === 'packet' && !header.isEncrypted && !remotesFit(header, span, network))
      span.refuse('its remote checksum lies outside its payload');
    if (kind === 'ipv4' || kind === 'ipv6') network = span.problem ? undefined : span;
    else if (!LINK_LAYERS.includes(kind)) network = undefined;
  }
}

function remotesFit(header: Header, tunnel: Span, network: Span | undefined): boolean {
  const first = network?.payload ?? header.payload;
  for (let index = 0; index < header.remoteCount; index++) {
    const start = header.remoteStarts[index] ?? 0;
    const field = header.remoteFields[index] ?? 0;
    const end = network && start < network.end ? network.end : tunnel.end;
    if (start < first || field < start || field + 2 > end) return false;
  }
  return true;
}
