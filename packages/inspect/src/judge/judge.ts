import { udp } from '@underpass/codecs/wire';
import type { Rule } from '../walk/entry.ts';
import type { Extent, Outline } from '../walk/outline.ts';
import type { PacketOptions } from '../walk/packet-options.ts';
import type { Span } from '../walk/span.ts';
import { Walker } from '../walk/walker.ts';
import { CAUSES } from './causes.ts';
import { Context } from './context.ts';
import { type Finding, finding, isBad, isPartial, note } from './finding.ts';
import { trueLinkOf } from './mislabel.ts';

const CRC_LAYERS = ['sctp', 'gue-crc'];

/** A checksum that offload would have written, and what the field holds instead. */
interface Completion {
  /** From the packet's first byte. */
  readonly offset: number;
  readonly size: 2 | 4;
  readonly found: number;
  readonly value: number;
}

/** Judges every checksum in every layer of a packet. It builds no fields, and leaves the bytes as it found them. */
export class ChecksumJudge {
  readonly #walker: Walker;
  readonly #context: Context;
  /** What made each finding, so that it can be made again once the bytes under it have changed. */
  readonly #rules: Rule[] = [];
  readonly #completions: Completion[] = [];
  #start = 0;
  #length = 0;

  constructor(walker: Walker = new Walker()) {
    this.#walker = walker;
    this.#context = new Context(walker.outline);
  }

  /** The layers of the last packet. */
  get outline(): Outline {
    return this.#walker.outline;
  }

  /** Whether the last packet has checksums that offload had yet to finish. */
  get canComplete(): boolean {
    return this.#completions.length > 0;
  }

  /** The findings on the checksums of a copy of `bytes`, outside in, and then any notes on its layers. */
  judge(bytes: Uint8Array, options: PacketOptions): Finding[] {
    const end = options.originalLength ?? bytes.length;
    this.#length = bytes.length;
    this.#walker.walk(bytes, options);
    return this.judgeInPlace({ start: 0, limit: Math.min(bytes.length, end), end }, options);
  }

  /** As `judge`, for the packet that the walker's outline already describes. Offsets count from its first byte. */
  judgeInPlace(extent: Extent, options: PacketOptions): Finding[] {
    this.#start = extent.start;
    if (this.canComplete) this.#completions.length = 0;
    let findings = this.#applyRules();
    if (!findings.every(isPlain)) {
      this.#context.explain(findings, options);
      if (findings.some(isCompletable)) this.#tryCompleting(findings);
    }
    const isReadInFull = this.outline.isOrdinary || this.#addNotes(findings);
    if (!isReadInFull && !findings.some(({ cause }) => cause === 'matches')) {
      const truth = trueLinkOf(this.outline.view, extent, options.link);
      if (truth) findings = [note(this.outline.at(0), 'mislabelled', truth)];
    }
    for (const each of findings) (each as { offset: number }).offset -= extent.start;
    return findings;
  }

  /**
   * Finishes the partial checksums of the last packet, or of a copy of it that lies at `start`. Checksums around
   * them that were good stay good, and bad ones keep their value.
   */
  complete(start: number = this.#start): void {
    for (const { offset, size, value } of this.#completions) this.#write(start + offset, size, value);
  }

  /** After `judge`: the packet with its partial checksums finished, if it had any. It is valid until the next call. */
  completed(): Uint8Array | undefined {
    this.complete();
    return this.canComplete ? this.#walker.memory.bytes.subarray(0, this.#length) : undefined;
  }

  #applyRules(): Finding[] {
    const { outline, memory } = this.#walker;
    const findings: Finding[] = [];
    for (let depth = 0; depth < outline.count; depth++) {
      const span = outline.at(depth);
      if (!outline.isOrdinary && span.problem === 'unread') break;
      const { rules } = outline.entryAt(depth);
      for (let place = 0; place < rules.length; place++) {
        const rule = rules[place] as Rule;
        const found = rule(span, outline, memory);
        if (!found || (found.cause !== 'matches' && !this.#admit(found, span))) continue;
        this.#rules[findings.length] = rule;
        findings.push(found);
      }
    }
    return findings;
  }

  /**
   * Bytes that are missing from a whole record are the fault of a length, which gets its own note. Of what an
   * ICMP error quotes, receivers check only the first header (RFC 5508, section 4.1).
   */
  #admit(found: Finding, span: Span): boolean {
    if (found.cause === 'zero') return true;
    const isCut = CAUSES[found.cause].verdict === 'truncated';
    if (span.within !== 'quotation') return !isCut || this.outline.isCut;
    const isFirst = span.outer?.within !== 'quotation';
    found.cause = isFirst ? 'quoted-header' : 'quoted';
    return found.expected !== null;
  }

  /**
   * Finishes the checksums from the inside out, as a NIC would have, and then puts the old values back.
   * That shows which outer checksums counted on an inner one.
   */
  #tryCompleting(findings: readonly Finding[]): void {
    const { outline, memory } = this.#walker;
    for (let position = findings.length - 1; position >= 0; position--) {
      const before = findings[position];
      if (!before) continue;
      const now = this.canComplete
        ? this.#rules[position]?.(outline.at(before.depth), outline, memory)
        : before;
      if (!now || now.expected === null) continue;
      if (isCompletable(before)) {
        before.expected = now.expected;
        this.#completeField(now, now.expected);
      } else if (before.cause === 'matches' && now.cause !== 'matches') {
        this.#completeField(now, now.expected);
      } else if (isBad(before) && now.cause === 'matches') {
        before.cause = 'local-offload';
        before.expected = now.expected;
      }
    }
    for (const { offset, size, found } of this.#completions) this.#write(this.#start + offset, size, found);
  }

  #completeField({ layer, offset, found }: Finding, value: number): void {
    const size = CRC_LAYERS.includes(layer) ? 4 : 2;
    this.#completions.push({ offset: offset - this.#start, size, found: found ?? 0, value });
    this.#write(offset, size, value);
  }

  #write(at: number, size: 2 | 4, value: number): void {
    const { view } = this.#walker.memory;
    if (size === 4) view.setUint32(at, value);
    else view.setUint16(at, value);
  }

  /** Returns false if a layer was malformed or not read. */
  #addNotes(findings: Finding[]): boolean {
    const { outline } = this;
    let problem: Finding | undefined;
    let innermost = outline.at(0);
    for (let depth = 0; depth < outline.count; depth++) {
      const span = outline.at(depth);
      if (span.within === 'quotation') break;
      if (span.basis === 'guessed') findings.push(note(span, 'guessed', guessOf(outline.view, span)));
      if (span.within !== 'packet') continue;
      innermost = span;
      if (span.problem === 'unread') problem ??= note(span, 'unread', span.detail);
      if (span.problem === 'malformed')
        problem ??= note(span, outline.isCut ? 'cut-and-impossible' : 'malformed', span.detail);
    }
    // A packet that was cut where no checksum notices may have had more of them in the missing part.
    if (outline.isCut && !innermost.isWhole && verdictsLack(findings, 'truncated'))
      findings.push(finding(innermost, 'cut', innermost.start, null, null));
    if (problem) findings.push(problem);
    return !problem;
  }
}

/** Nothing else in the packet could change what is said of it. */
function isPlain({ cause }: Finding): boolean {
  return cause === 'matches' || cause === 'zero' || cause === 'remote';
}

function isCompletable(found: Finding): boolean {
  return isPartial(found) && found.cause !== 'zero-pass';
}

function verdictsLack(findings: readonly Finding[], verdict: string): boolean {
  return findings.every(({ cause }) => CAUSES[cause].verdict !== verdict);
}

function guessOf(view: DataView, { kind, outer }: Span): string {
  const port = view.getUint16((outer?.start ?? 0) + udp.Field.destinationPort);
  return `${kind === 'gue1' ? 'bare IP (gue1)' : kind} on UDP port ${port}`;
}
