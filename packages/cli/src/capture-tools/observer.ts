import { type CaptureRecord, isTruncated, networkLayerOf } from '@underpass/capture';
import { EtherType, ipv6 } from '@underpass/codecs/wire';
import {
  type Abandoned,
  Arena,
  Batch,
  DEFAULT_SETTINGS,
  Decapsulator,
  type DropReason,
  MAX_PACKET_LENGTH,
  type Packet,
  PLANES,
  type PlaneName,
  type Verdict,
} from '@underpass/dataplane';
import { guessCompactForm, guessCompactPrefixLength, Walker } from '@underpass/inspect';

export interface ObserverOptions {
  readonly as?: PlaneName;
  readonly prefixLength?: string;
}

/** Compact LISP looks like LISP-GPE with no next protocol, or with half a header. */
const MISREAD_COMPACT: readonly Verdict[] = ['unknown-payload', 'malformed-tunnel'];
/** Past the end of any arena, and still a small integer, which V8 handles faster than Infinity. */
const NO_LIMIT = 2 ** 30 - 1;

/** The engine's decapsulator, set to read the records of a capture. */
export class Observer {
  /** Why an endpoint would have dropped what `open` last gave. */
  warning: DropReason | undefined;
  readonly #options: ObserverOptions;
  readonly #arena = new Arena();
  /** Making a view of this takes half the time of `subarray`. */
  readonly #arenaBuffer = this.#arena.bytes.buffer;
  readonly #found = new Batch();
  readonly #decapsulator: Decapsulator;
  /** Keyed by prefix length for form 1, and by 0 for form 2. */
  readonly #compactDecapsulators = new Map<number, Decapsulator>();
  readonly #namedForm: 1 | 2 | undefined;
  #walker: Walker | undefined;
  /** Where in the arena the captured bytes of a truncated record stop. */
  #limit = NO_LIMIT;

  constructor(options: ObserverOptions) {
    const { as } = options;
    this.#options = options;
    this.#decapsulator = new Decapsulator(this.#arena, DEFAULT_SETTINGS, { role: 'observer', assume: as });
    if (as && PLANES[as].omitsInnerChecksum) this.#namedForm = as === 'lisp-compact' ? 1 : 2;
  }

  /** What the record's outermost tunnel holds. It is valid until the next call. */
  open(record: CaptureRecord): Batch | 'not-ip' | 'truncated' {
    const network = networkLayerOf(record);
    const isIpv6 = network?.etherType === EtherType.ipv6;
    if (!isIpv6 && network?.etherType !== EtherType.ipv4) return 'not-ip';
    const { start } = network;
    const isCut = isTruncated(record);
    if (isCut && !this.#canOpenCut(record, start)) return 'truncated';

    const mayBeCompact = isIpv6 && record.bytes.length >= start + ipv6.HEADER_LENGTH;
    this.#run(record, start, mayBeCompact ? this.#namedForm : undefined);
    if (mayBeCompact && this.#isUnreadableGpe()) {
      const form = guessCompactForm(viewOf(record.bytes), start + ipv6.Field.source);
      if (form) this.#run(record, start, form);
    }
    return isCut ? this.#settleCut() : this.#found;
  }

  /** The bytes of a packet from `open` that the capture really holds. */
  capturedPart({ start, end }: Packet): Uint8Array {
    return new Uint8Array(this.#arenaBuffer, start, Math.min(end, this.#limit) - start);
  }

  advance(seconds: number): Abandoned {
    return this.#decapsulator.advance(seconds * 1000);
  }

  finish(): { packets: Batch; abandoned: Abandoned } {
    this.#reset();
    return { packets: this.#found, abandoned: this.#decapsulator.finish(this.#found) };
  }

  #run(record: CaptureRecord, start: number, form: 1 | 2 | undefined): void {
    this.#reset();
    const packet = isTruncated(record) ? this.#loadCut(record) : this.#arena.load(record.bytes, 'ipv4', 0);
    packet.start += start;
    packet.checksum = 'none';
    const decapsulator = form ? this.#compactDecapsulator(form, packet) : this.#decapsulator;
    decapsulator.decapsulate(packet, this.#found);
    this.warning = decapsulator.arrival.warning;
  }

  #reset(): void {
    this.#arena.reset();
    this.#found.clear();
    this.#limit = NO_LIMIT;
    this.warning = undefined;
  }

  #isUnreadableGpe(): boolean {
    const found = this.#found;
    const isGpe = this.#decapsulator.arrival.plane?.name === 'lisp-gpe' && !this.#options.as;
    return isGpe && found.verdictCount > 0 && MISREAD_COMPACT.includes(found.verdictAt(0));
  }

  #compactDecapsulator(form: 1 | 2, { view, start }: Packet): Decapsulator {
    const given = Number(this.#options.prefixLength);
    const length = form === 2 ? 0 : given || guessCompactPrefixLength(view, start + ipv6.Field.source);
    let decapsulator = this.#compactDecapsulators.get(length);
    if (!decapsulator) {
      const site = {
        ...DEFAULT_SETTINGS,
        compactPrefix: { address: new Uint8Array(ipv6.ADDRESS_LENGTH), length },
      };
      const assume = form === 1 ? 'lisp-compact' : 'lisp-compact2';
      decapsulator = new Decapsulator(this.#arena, site, { role: 'observer', assume });
      this.#compactDecapsulators.set(length, decapsulator);
    }
    return decapsulator;
  }

  /** Zeros in place of the missing bytes must not enter a stream, a reassembly or a rebuilt header. */
  #canOpenCut({ bytes, originalLength }: CaptureRecord, start: number): boolean {
    if (originalLength > MAX_PACKET_LENGTH) return false;
    this.#walker ??= new Walker();
    const options = { link: 'ip', plane: this.#options.as, originalLength: originalLength - start } as const;
    const outline = this.#walker.walk(bytes.subarray(start), options);
    const { kind, within, problem } = outline.at(outline.count - 1);
    const isInnerHeader = outline.count > 3 && (kind === 'tcp' || kind === 'udp');
    return kind !== 'gte' && kind !== 'fragment' && within !== 'fragment' && (!problem || isInnerHeader);
  }

  /** RCO still restores such a packet's checksum, as it needs only the outer checksum and the headers. */
  #loadCut({ bytes, originalLength }: CaptureRecord): Packet {
    const packet = this.#arena.allocate(originalLength, 'ipv4', 0);
    this.#limit = packet.start + bytes.length;
    this.#arena.bytes.set(bytes, packet.start);
    this.#arena.bytes.fill(0, this.#limit, packet.end);
    return packet;
  }

  #settleCut(): Batch | 'truncated' {
    const found = this.#found;
    if (this.warning === 'bad-outer-checksum' || this.warning === 'gue-checksum') this.warning = undefined;
    if (found.count === 0)
      return found.verdictCount > 0 && found.verdictAt(0) === 'not-a-tunnel' ? found : 'truncated';
    return found.at(0).start < this.#limit ? found : 'truncated';
  }
}

function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}
