import { udp } from '@underpass/codecs/wire';
import type { Rule } from '../walk/entry.ts';
import type { Outline } from '../walk/outline.ts';
import type { PacketOptions } from '../walk/packet-options.ts';
import type { Span } from '../walk/span.ts';
import { Walker } from '../walk/walker.ts';
import { CAUSES } from './causes.ts';
import { Context } from './context.ts';
import { type Finding, finding, isBad, isPartial, note } from './finding.ts';
import { trueLinkOf } from './mislabel.ts';

const CRC_LAYERS = ['sctp', 'gue-crc'];

/** Judges every checksum in every layer of a packet. It works on a copy, and builds no fields. */
export class ChecksumJudge {
  readonly #walker = new Walker();
  readonly #context = new Context(this.#walker.outline);
  /** What made each finding, so that it can be made again once the bytes under it have changed. */
  readonly #rules: Rule[] = [];
  #length = 0;
  #completedCount = 0;

  /** The layers of the last packet. */
  get outline(): Outline {
    return this.#walker.outline;
  }

  /** Finds the layers of a packet, and judges nothing. */
  walk(bytes: Uint8Array, options: PacketOptions): Outline {
    return this.#walker.walk(bytes, options);
  }

  /** The findings on its checksums, outside in, and then any notes on its layers. */
  judge(bytes: Uint8Array, options: PacketOptions): Finding[] {
    this.#length = bytes.length;
    this.#completedCount = 0;
    this.#walker.walk(bytes, options);
    const findings = this.#applyRules();
    if (!findings.every(isPlain)) {
      this.#context.explain(findings, options);
      if (findings.some(isCompletable)) this.#complete(findings);
    }
    const isReadInFull = this.#addNotes(findings);
    if (isReadInFull || findings.some(({ cause }) => cause === 'matches')) return findings;
    const truth = trueLinkOf(this.outline.view, bytes.length, options);
    return truth ? [note(this.outline.at(0), 'mislabelled', truth)] : findings;
  }

  /**
   * The last packet with its partial checksums complete, or undefined if it had none. Checksums around them
   * that were good stay good, and bad ones keep their value. The bytes are valid until the next `judge`.
   */
  completed(): Uint8Array | undefined {
    return this.#completedCount > 0 ? this.#walker.memory.bytes.subarray(0, this.#length) : undefined;
  }

  #applyRules(): Finding[] {
    const { outline, memory } = this.#walker;
    const findings: Finding[] = [];
    for (let depth = 0; depth < outline.count; depth++) {
      const span = outline.at(depth);
      if (span.problem === 'unread') break;
      for (const rule of outline.entryAt(depth).rules) {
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
    const isCut = CAUSES[found.cause].verdict === 'truncated';
    if (span.within !== 'quotation') return !isCut || this.outline.isCut;
    if (found.cause === 'zero') return true;
    const isFirst = span.outer?.within !== 'quotation';
    found.cause = isFirst ? 'quoted-header' : 'quoted';
    return found.expected !== null;
  }

  /** Works from the inside out, as a NIC would have. That also shows which outer checksums counted on it. */
  #complete(findings: readonly Finding[]): void {
    const { outline, memory } = this.#walker;
    for (let position = findings.length - 1; position >= 0; position--) {
      const before = findings[position];
      if (!before) continue;
      const now =
        this.#completedCount > 0
          ? this.#rules[position]?.(outline.at(before.depth), outline, memory)
          : before;
      if (!now || now.expected === null) continue;
      if (isCompletable(before)) {
        before.expected = now.expected;
        this.#write(now, now.expected);
      } else if (before.cause === 'matches' && now.cause !== 'matches') {
        this.#write(now, now.expected);
      } else if (isBad(before) && now.cause === 'matches') {
        before.cause = 'local-offload';
        before.expected = now.expected;
      }
    }
  }

  #write({ layer, offset }: Finding, value: number): void {
    const { view } = this.#walker.memory;
    if (CRC_LAYERS.includes(layer)) view.setUint32(offset, value);
    else view.setUint16(offset, value);
    this.#completedCount++;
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
