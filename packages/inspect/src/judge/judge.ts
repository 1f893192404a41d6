import { zeroPass } from '@underpass/codecs/wire';
import type { Outline } from '../outline/outline.ts';
import type { Span, SpanKind } from '../outline/span.ts';
import type { PacketOptions } from '../outline/start.ts';
import { Walker } from '../outline/walker.ts';
import { CAUSES, type Finding } from './findings.ts';
import { gueChecksumRule, gueCrcRule } from './gue-rules.ts';
import {
  finding,
  fragmentRule,
  greRule,
  icmpRule,
  ipv4Rule,
  pseudoHeaderRule,
  type Rule,
  sctpRule,
} from './rules.ts';

const RULES = new Map<SpanKind, readonly Rule[]>([
  ['ipv4', [ipv4Rule]],
  ['tcp', [pseudoHeaderRule]],
  ['udp', [pseudoHeaderRule]],
  ['icmpv6', [pseudoHeaderRule]],
  ['icmp', [icmpRule]],
  ['sctp', [sctpRule]],
  ['gre', [greRule]],
  ['gue', [gueChecksumRule, gueCrcRule]],
  ['fragment', [fragmentRule]],
]);
const NO_RULES: readonly Rule[] = [];
const CRC_LAYERS = ['sctp', 'gue-crc'];

/** Judges every checksum in every layer of a packet. It works on a copy, and builds no fields. */
export class ChecksumJudge {
  readonly #walker = new Walker();
  /** What made each finding, so that it can be made again once the bytes under it have changed. */
  readonly #rules: Rule[] = [];
  readonly #spanIndexes: number[] = [];
  #length = 0;
  #completedCount = 0;

  /** The layers of the last packet. */
  get outline(): Outline {
    return this.#walker.outline;
  }

  /** The findings, outside in. */
  judge(bytes: Uint8Array, options: PacketOptions): Finding[] {
    this.#length = bytes.length;
    this.#completedCount = 0;
    this.#walker.walk(bytes, options);
    const findings = this.#applyRules();
    if (findings.every(({ cause }) => cause === 'matches')) return this.#noteCut(findings);
    if (this.#awaitsZeroPass()) return findings.map(excuseForZeroPass);
    if (findings.some(isPartial)) this.#complete(findings);
    return this.#noteCut(findings);
  }

  /**
   * The last packet with its partial checksums complete, or undefined if it had none. Checksums around them
   * that were good stay good, and bad ones keep their value. The bytes are valid until the next `judge`.
   */
  completed(): Uint8Array | undefined {
    return this.#completedCount > 0 ? this.#walker.memory.bytes.subarray(0, this.#length) : undefined;
  }

  #applyRules(): Finding[] {
    const { outline } = this;
    const findings: Finding[] = [];
    for (let index = 0; index < outline.count && isJudged(outline.at(index)); index++) {
      for (const rule of RULES.get(outline.at(index).kind) ?? NO_RULES) {
        const found = rule(this.#walker, index);
        if (!found) continue;
        this.#rules[findings.length] = rule;
        this.#spanIndexes[findings.length] = index;
        findings.push(found);
      }
    }
    return findings;
  }

  /** Works from the inside out, as a NIC would have. That also shows which outer checksums counted on it. */
  #complete(findings: Finding[]): void {
    for (let position = findings.length - 1; position >= 0; position--) {
      const before = findings[position];
      const now =
        this.#completedCount > 0
          ? this.#rules[position]?.(this.#walker, this.#spanIndexes[position] ?? 0)
          : before;
      if (!before || !now || now.expected === null) continue;
      if (isPartial(before)) {
        findings[position] = { ...before, expected: now.expected };
        this.#write(now, now.expected);
      } else if (before.cause === 'matches' && now.cause !== 'matches') {
        this.#write(now, now.expected);
      } else if (before.cause === 'mismatch' && now.cause === 'matches') {
        findings[position] = { ...now, cause: 'local-offload' };
      }
    }
  }

  #write({ layer, offset }: Finding, value: number): void {
    const { view } = this.#walker.memory;
    if (CRC_LAYERS.includes(layer)) view.setUint32(offset, value);
    else view.setUint16(offset, value);
    this.#completedCount++;
  }

  #awaitsZeroPass(): boolean {
    const { outline } = this;
    const span = outline.at(outline.at(0).kind === 'ethernet' && outline.count > 1 ? 1 : 0);
    return span.kind === 'zero-pass' && !span.problem && !zeroPass.isInserted(outline.view, span.start);
  }

  /** A packet that was cut where no checksum notices may have had more of them in the missing part. */
  #noteCut(findings: Finding[]): Finding[] {
    const last = this.outline.at(this.outline.count - 1);
    if (last.isWhole || last.within !== 'packet' || findings.some(({ cause }) => cause === 'cut'))
      return findings;
    return [...findings, finding(last.kind, 'cut', last.start, null, null)];
  }
}

/**
 * The packet that an ICMP error quotes is a sample, often rewritten on the way. Under the redefined IPv6 header,
 * transport checksums mean nothing, and the header's own depends on a setting that the packet does not show.
 */
function isJudged({ within, kind }: Span): boolean {
  return within !== 'quotation' && kind !== 'zero-pass-ipv6';
}

function isPartial({ cause }: Finding): boolean {
  return CAUSES[cause].verdict === 'partial';
}

function excuseForZeroPass(found: Finding): Finding {
  const isTransport = found.layer === 'tcp' || found.layer === 'udp';
  return isTransport && CAUSES[found.cause].verdict === 'bad' ? { ...found, cause: 'zero-pass' } : found;
}
