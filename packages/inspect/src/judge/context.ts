// What a checksum's neighbours, and the way that its packet was going, say about it.

import type { Offload } from '@underpass/capture';
import { ipv4, zeroPass } from '@underpass/codecs/wire';
import type { Outline } from '../walk/outline.ts';
import type { PacketOptions } from '../walk/packet-options.ts';
import { type Finding, isBad, isPartial } from './finding.ts';

/** Hosts seen to leave their header checksums to the NIC. A capture shows few: those that it was taken on. */
const MAX_OFFLOADING_HOSTS = 4096;

/** Gives the findings of one packet after another the causes that no rule can see alone. */
export class Context {
  readonly #outline: Outline;
  readonly #offloadingHosts = new Set<number>();

  constructor(outline: Outline) {
    this.#outline = outline;
  }

  explain(findings: readonly Finding[], { direction, offload, isSealed = false }: PacketOptions): void {
    const isOnSender = direction === 'out' || direction === 'loop';
    const awaitsZeroPass = this.#awaitsZeroPass();
    let sealedAt = isSealed ? -1 : undefined;
    for (const each of findings) {
      const isUnderSeal = sealedAt !== undefined && !this.#isMirrored(sealedAt, each.depth);
      const isSegment = each.layer === 'tcp' || each.layer === 'udp';
      if (awaitsZeroPass && isSegment && isBad(each)) each.cause = 'zero-pass';
      else if (isUnderSeal && isPartial(each)) each.cause = 'sealed-seed';
      else if (each.cause === 'never-written' && isSegment && isOnSender && !isUnderSeal)
        each.cause = 'unwritten';
      else if (each.cause === 'seed' && direction)
        each.cause = isOnSender ? 'seed-outgoing' : 'seed-on-arrival';
      else if (each.cause === 'seed-without-length' && direction === 'in') each.cause = 'seed-on-arrival';
      else if (each.cause === 'matches' && (isSegment || each.layer === 'gre')) sealedAt = each.depth;
    }
    for (const [position, each] of findings.entries()) {
      if (each.cause === 'zero-header' && this.#isLeftToNic(findings, position, isOnSender))
        each.cause = 'header-offload';
    }
    if (offload) this.#takeWordOfCapture(findings, offload);
  }

  /**
   * pcapng's flags do not say which checksum they are about. A NIC finishes the innermost, verifies the outermost,
   * and rewrites them all when it cuts or merges.
   */
  #takeWordOfCapture(findings: readonly Finding[], offload: Offload): void {
    const segments = findings.filter(
      ({ layer, cause, depth }) =>
        (layer === 'tcp' || layer === 'udp') &&
        cause !== 'zero' &&
        this.#outline.at(depth).within === 'packet',
    );
    const isVerified = offload === 'checksum-verified';
    const meant = isVerified ? segments.slice(0, 1) : segments.slice(offload === 'segmentation' ? 0 : -1);
    for (const each of meant) {
      if (each.cause === 'seed' || each.cause === 'seed-on-arrival') each.cause = 'marked-offload';
      else if (isBad(each) && each.cause !== 'sealed-seed')
        each.cause = isVerified ? 'marked-valid' : 'marked-offload';
    }
  }

  #awaitsZeroPass(): boolean {
    const outline = this.#outline;
    const span = outline.at(outline.at(0).kind === 'ethernet' && outline.count > 1 ? 1 : 0);
    return span.kind === 'zero-pass' && !span.problem && !zeroPass.isInserted(outline.view, span.start);
  }

  /** A mirror copies a packet as it finds it, so a seed in the copy is no more than one in a capture. */
  #isMirrored(outside: number, inside: number): boolean {
    for (let depth = outside + 1; depth < inside; depth++) {
      if (this.#outline.at(depth).kind === 'erspan') return true;
    }
    return false;
  }

  /** A host that leaves the header's checksum to its NIC leaves TCP's and UDP's too, but sums ICMP itself. */
  #isLeftToNic(findings: readonly Finding[], position: number, isOnSender: boolean): boolean {
    const isFinished = ({ layer, cause }: Finding): boolean =>
      cause === 'matches' && (layer === 'tcp' || layer === 'udp');
    const [header, ...inside] = findings.slice(position);
    if (!header || findings.slice(0, position + 2).some(isFinished)) return false;
    const source = this.#outline.view.getInt32(header.offset - ipv4.Field.checksum + ipv4.Field.source);
    if (inside.some((each) => isPartial(each) || each.cause === 'cut-seed')) {
      if (this.#offloadingHosts.size < MAX_OFFLOADING_HOSTS) this.#offloadingHosts.add(source);
      return true;
    }
    return isOnSender || this.#offloadingHosts.has(source);
  }
}
