import { type CaptureRecord, LinkType } from '@underpass/capture';
import type { Abandoned, Batch, DropReason, Verdict } from '@underpass/dataplane';
import {
  ChecksumJudge,
  isBad,
  type Outline,
  type PacketOptions,
  type Span,
  type TunnelFinder,
} from '@underpass/inspect';
import { explained } from '../wording.ts';
import { packetIn } from './layers.ts';
import { type Inner, Observer } from './observer.ts';
import { Precedent } from './precedent.ts';

/** The engine does not read what the tunnel holds or lies behind, but the walk may have. */
const BEYOND_THE_ENGINE: readonly Verdict[] = ['unknown-payload', 'not-a-tunnel', 'unsupported-flag'];
const CORRUPTION: readonly DropReason[] = ['bad-ip-checksum', 'bad-outer-checksum', 'gue-checksum'];
const CUT = 'being cut short by the snap length';

/** Hears what becomes of a tunnel's packet. */
export interface Listener {
  /** The packet is valid until the opener is next used. */
  give(inner: Inner): void;
  drop(verdict: Verdict): void;
  remark(text: string, isFinding: boolean): void;
}

/** Strips one layer: a plane by the engine, and anything else by cutting it off. */
export class Opener {
  readonly #judge = new ChecksumJudge();
  readonly #observer: Observer;
  readonly #listener: Listener;
  readonly #precedent = new Precedent();

  constructor(listener: Listener, prefixLength: number | undefined) {
    this.#listener = listener;
    this.#observer = new Observer(prefixLength);
  }

  /** Opens a record that is like the last, if that is all it needs. */
  openAsBefore(record: CaptureRecord, tunnels: TunnelFinder | undefined): boolean {
    const precedent = this.#precedent;
    const packet =
      precedent.holdsFor(record) && this.#observer.openAgain(record.bytes, precedent.start, tunnels);
    if (packet) this.#listener.give(this.#observer.innerOf(packet));
    return Boolean(packet);
  }

  walk(bytes: Uint8Array, options: PacketOptions): Outline {
    return this.#judge.walk(bytes, options);
  }

  /**
   * Strips a layer of the packet last walked. Returns false if the packet is to be kept as it is.
   * A `record` of the capture that holds nothing but the packet sets a precedent.
   */
  open(bytes: Uint8Array, options: PacketOptions, layer: Span, record?: CaptureRecord): boolean {
    const { outline } = this.#judge;
    const finished = outline.looksUnfinished() ? this.#finished(bytes, options) : bytes;
    const isCuttable = packetIn(outline, layer) !== undefined;
    if (layer.role !== 'plane' || (layer.kind === 'gre' && !isCuttable))
      return this.#cut(finished, options, layer);

    const found = this.#observer.open(finished, outline, layer);
    this.#precedent.set(record?.bytes === bytes ? record : undefined, layer);
    const refusal =
      found !== 'truncated' && found.count === 0 && found.verdictCount > 0 ? found.verdictAt(0) : undefined;
    if (found === 'truncated') return this.#keep(CUT, false);
    const isRead = isCuttable || (refusal === 'unknown-payload' && !outline.last.problem);
    if (isRead && refusal && BEYOND_THE_ENGINE.includes(refusal)) return this.#cut(finished, options, layer);
    // The one drop that RFC 6040 requires. Anything else that cannot be opened is kept.
    if (refusal && refusal !== 'ecn-not-capable') return this.#refuse(refusal);
    this.#giveAll(found);
    if (this.#observer.warning) this.#warn(this.#observer.warning);
    return true;
  }

  advance(seconds: number): void {
    this.#dropAll(this.#observer.advance(seconds));
  }

  finish(): void {
    const { packets, abandoned } = this.#observer.finish();
    this.#giveAll(packets);
    this.#dropAll(abandoned);
  }

  /** Completes what was captured before offload. A seed that nothing would have completed stays a fault. */
  #finished(bytes: Uint8Array, options: PacketOptions): Uint8Array {
    if (this.#judge.judge(bytes, options).some(({ cause }) => cause === 'sealed-seed'))
      this.#listener.remark(
        'warning: an outer checksum was finished over an inner seed, which is left as it is',
        true,
      );
    return this.#judge.completed()?.slice() ?? bytes;
  }

  #cut(bytes: Uint8Array, options: PacketOptions, layer: Span): boolean {
    const { outline } = this.#judge;
    const inner = packetIn(outline, layer);
    const depth = inner?.depth ?? outline.count;
    const findings = this.#judge.judge(bytes, options);
    const malformed = findings.find((each) => each.cause === 'malformed' && each.depth <= depth);
    if (malformed) return this.#refuse(malformed.depth === depth ? 'malformed-inner' : 'malformed-tunnel');
    if (outline.isCut && (inner ?? outline.last).problem === 'truncated') return this.#keep(CUT, false);
    if (!inner) return this.#keep(`as its ${layer.kind} holds no packet that can be read`, false);

    this.#listener.give({
      linkType: inner.kind === 'ethernet' ? LinkType.ethernet : LinkType.raw,
      bytes: bytes.subarray(inner.start, inner.limit),
      originalLength: inner.end - inner.start,
    });
    const damaged = findings.find((each) => each.depth < depth && isBad(each));
    if (damaged) this.#warn(damaged.layer === 'ipv4' ? 'bad-ip-checksum' : 'bad-outer-checksum');
    return true;
  }

  #giveAll(found: Batch): void {
    for (let index = 0; index < found.count; index++)
      this.#listener.give(this.#observer.innerOf(found.at(index)));
    for (let index = 0; index < found.verdictCount; index++) this.#listener.drop(found.verdictAt(index));
  }

  #dropAll(all: readonly Abandoned[]): void {
    for (const abandoned of all) {
      for (const reason of ['gue-reassembly', 'gte-stream'] as const) {
        for (let count = 0; count < abandoned[reason]; count++) this.#listener.drop(reason);
      }
    }
  }

  #warn(reason: DropReason): void {
    this.#listener.remark(
      `warning: an endpoint would drop as ${explained(reason)}`,
      CORRUPTION.includes(reason),
    );
  }

  #refuse(verdict: Verdict): false {
    if (verdict === 'not-a-tunnel') return false;
    return this.#keep(`as ${explained(verdict)}`, verdict !== 'control-message');
  }

  #keep(why: string, isFinding: boolean): false {
    this.#listener.remark(`passed unchanged${why === CUT ? ',' : ''} ${why}`, isFinding);
    return false;
  }
}
