import { LinkType } from '@underpass/capture';
import type { DropReason, Verdict } from '@underpass/dataplane';
import { type Finding, isBad, type Span } from '@underpass/inspect';
import type { FollowedPacket } from '../follow/packet.ts';
import { explained } from '../wording.ts';
import { DirectOpener } from './direct.ts';
import { packetIn } from './layers.ts';
import { Observer } from './observer.ts';

/** The engine does not read what the tunnel holds or lies behind, but the walk may have. */
const BEYOND_THE_ENGINE: readonly Verdict[] = ['unknown-payload', 'not-a-tunnel', 'unsupported-flag'];
const CORRUPTION: readonly DropReason[] = ['bad-ip-checksum', 'bad-outer-checksum', 'gue-checksum'];
const CUT = 'being cut short by the snap length';

/** Hears what becomes of a tunnel's packet. */
export interface Outcomes {
  /** The packet from inside lies in the arena. It was captured up to `limit`, and went on to `end`. */
  give(linkType: number, start: number, limit: number, end: number): void;
  drop(verdict: Verdict): void;
  remark(text: string, isFinding: boolean): void;
}

/** Strips one layer: a plane by the engine, and anything else by cutting it off. */
export class Opener {
  readonly #observer: Observer;
  readonly #direct: DirectOpener;
  readonly #outcomes: Outcomes;

  constructor(outcomes: Outcomes, prefixLength: number | undefined) {
    this.#outcomes = outcomes;
    this.#observer = new Observer(prefixLength);
    this.#direct = new DirectOpener(this.#observer);
  }

  /** Opens a record that has not been outlined, if it is an ordinary one. */
  openDirectly(packet: FollowedPacket): boolean {
    const inner = this.#direct.open(packet);
    if (inner) this.#outcomes.give(linkTypeOf(inner), inner.start, inner.end, inner.end);
    return inner !== undefined;
  }

  /** Returns false if the packet is to be kept as it is. */
  open(packet: FollowedPacket, layer: Span): boolean {
    const { outline } = packet;
    const inner = packetIn(outline, layer);
    const isUnfinished = outline.looksUnfinished();
    if (isUnfinished && packet.judge().some(({ cause }) => cause === 'sealed-seed'))
      this.#outcomes.remark(
        'warning: an outer checksum was finished over an inner seed, which is left as it is',
        true,
      );
    if (layer.role !== 'plane' || (layer.kind === 'gre' && !inner))
      return this.#cut(packet, layer, isUnfinished);

    const isSound = inner?.depth === layer.depth + 1 && !outline.last.problem && !inner.problem;
    const observer = this.#observer;
    const found = observer.open(packet, layer, isUnfinished ? 'completed' : isSound ? 'in-place' : 'copy');
    if (found === 'cut') return this.#keep(CUT, false);
    if (typeof found !== 'string') {
      this.#outcomes.give(linkTypeOf(found), found.start, observer.limit, found.end);
      if (observer.warning) this.#warn(observer.warning);
      return true;
    }
    const isRead = inner !== undefined || (found === 'unknown-payload' && !outline.last.problem);
    if (isRead && BEYOND_THE_ENGINE.includes(found)) return this.#cut(packet, layer, isUnfinished);
    // RFC 6040 requires this drop, and a GTE message has no record that could be kept.
    if (found !== 'ecn-not-capable' && !packet.isSealed) return this.#refuse(found);
    this.#outcomes.drop(found);
    return true;
  }

  /** For a segment of a GTE stream, whose messages come next. Returns false if it is to be kept as it is. */
  openSegment(packet: FollowedPacket, layer: Span): boolean {
    if (!packet.stream) return this.#keep(CUT, false);
    const { messages, unreadable, cutOff } = packet.stream;
    const isKept = unreadable > 0 && messages.length === 0;
    for (let lost = cutOff + (isKept ? 0 : unreadable); lost > 0; lost--) this.#outcomes.drop('gte-stream');
    if (isKept) return this.#refuse('gte-stream');
    this.warnOfDamage(packet.judge(), layer.depth);
    return true;
  }

  /** Warns of a bad checksum in the layers outside `depth`, which are about to be stripped. */
  warnOfDamage(findings: readonly Finding[], depth: number): void {
    const layer = findings.find((each) => each.depth < depth && isBad(each))?.layer;
    if (layer === 'ipv4') this.#warn('bad-ip-checksum');
    else if (layer) this.#warn(layer.startsWith('gue') ? 'gue-checksum' : 'bad-outer-checksum');
  }

  #cut(packet: FollowedPacket, layer: Span, isUnfinished: boolean): boolean {
    const { outline } = packet;
    const inner = packetIn(outline, layer);
    const depth = inner?.depth ?? outline.count;
    const findings = packet.judge();
    const malformed = findings.find((each) => each.cause === 'malformed' && each.depth <= depth);
    if (malformed) return this.#refuse(malformed.depth === depth ? 'malformed-inner' : 'malformed-tunnel');
    if (outline.isCut && (inner ?? outline.last).problem === 'truncated') return this.#keep(CUT, false);
    if (!inner) return this.#keep(`as its ${layer.kind} holds no packet that can be read`, false);

    if (isUnfinished) packet.complete();
    this.#outcomes.give(linkTypeOf(inner), inner.start, inner.limit, inner.end);
    this.warnOfDamage(findings, depth);
    return true;
  }

  #warn(reason: DropReason): void {
    this.#outcomes.remark(
      `warning: an endpoint would drop as ${explained(reason)}`,
      CORRUPTION.includes(reason),
    );
  }

  #refuse(verdict: Verdict): false {
    if (verdict === 'not-a-tunnel') return false;
    return this.#keep(`as ${explained(verdict)}`, verdict !== 'control-message');
  }

  #keep(why: string, isFinding: boolean): false {
    this.#outcomes.remark(`passed unchanged${why === CUT ? ',' : ''} ${why}`, isFinding);
    return false;
  }
}

function linkTypeOf({ kind }: { readonly kind: string }): number {
  return kind === 'ethernet' ? LinkType.ethernet : LinkType.raw;
}
