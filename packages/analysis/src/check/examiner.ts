import type { CaptureRecord } from '@underpass/capture';
import {
  type Cause,
  ChecksumJudge,
  type Datagram,
  type Finding,
  frameOf,
  GteStreams,
  type Naming,
  note,
  type Outline,
  type PacketOptions,
  type Piece,
  Reassembler,
  type Span,
  verdictOf,
} from '@underpass/inspect';
import { Backlog } from '../backlog.ts';
import { withPacket } from '../records.ts';
import { namingOf, type TunnelNames } from '../tunnel-names.ts';
import { BROKEN_STREAM } from '../wording.ts';
import { FlowEvidence } from './flow-evidence.ts';
import { endsOf, FlowNames } from './flow-names.ts';
import { Draft, isOfFlow, type Report } from './report.ts';
import { Summary } from './summary.ts';

const STREAM = { kind: 'gte', depth: 0, start: 0 } as const;

export interface ExaminerOptions extends TunnelNames {
  /** Gives each report its `flow`, `tunnels` and `parts`. */
  readonly labels?: boolean | undefined;
  /** Is given each record with its partial checksums complete. Its bytes are lent for the call. */
  readonly onFixed?: ((record: CaptureRecord) => void) | undefined;
  /** Is given a report again, if a later packet of its flow shows a better cause. Its verdict stays. */
  readonly onRevised?: ((report: Report) => void) | undefined;
}

/** A fragment whose datagram is not yet whole. */
interface Share {
  readonly draft: Draft;
  /** What it shows of the layers inside. If the datagram is completed, those are judged there instead. */
  readonly inside: Finding[];
  readonly missing: Finding;
  isWaiting: boolean;
}

/** Judges the records of one capture. */
export class Examiner {
  readonly summary: Summary = new Summary();
  /** It has learnt the capture's tunnels, so with it any one record can be read again. */
  readonly naming: Naming;
  readonly #options: ExaminerOptions;
  readonly #judge = new ChecksumJudge();
  readonly #names = new FlowNames();
  readonly #evidence = new FlowEvidence<Draft>((draft, finding, cause) =>
    this.#revise(draft, finding, cause),
  );
  readonly #reassembler = new Reassembler<Share>((share) => settle(share, [...share.inside, share.missing]));
  readonly #backlog = new Backlog<Draft>(this.#reassembler);
  readonly #streams = new GteStreams((bytes, options) => this.#examineInner(bytes, options, 'message'));
  #draft = new Draft(0, []);

  constructor(options: ExaminerOptions = {}) {
    this.#options = options;
    this.naming = namingOf(options);
  }

  /** Returns the reports that are now final, in order. Those from a fragment on wait for its datagram. */
  examine(records: readonly CaptureRecord[]): Report[] {
    const { onFixed } = this.#options;
    for (const record of records) {
      const frame = frameOf(record, this.naming);
      const findings = this.#judge.judge(frame.bytes, frame);
      this.#draft = new Draft(this.#draft.index + 1, findings);
      this.#backlog.add(this.#draft);
      if (onFixed) onFixed(this.#fixed(record, frame.start));
      this.#reassembler.advance(record.seconds);
      this.#follow(findings, frame, 'record');
    }
    return this.#release();
  }

  /** Ends the capture, and returns the last reports. */
  finish(): Report[] {
    // Messages that waited behind a missing segment belong to no one packet, but still count.
    const late = new Draft(this.#draft.index, []);
    this.#draft = late;
    if (this.#streams.close() > 0) late.findings.push(note(STREAM, 'unread', BROKEN_STREAM));
    this.#reassembler.finish();
    this.summary.addLate(late);
    return this.#release();
  }

  #release(): Report[] {
    const drafts = this.#backlog.take();
    for (const draft of drafts) {
      draft.verdict = verdictOf(draft.findings);
      draft.isCounted = true;
      this.summary.add(draft);
    }
    return drafts;
  }

  #fixed(record: CaptureRecord, start: number): CaptureRecord {
    const completed = this.#judge.completed();
    if (!completed) return record;
    this.summary.fixed++;
    return withPacket(record, start, completed);
  }

  #examineInner(
    bytes: Uint8Array,
    options: PacketOptions,
    origin: Finding['origin'],
    isRebuilt = false,
  ): void {
    const judged = this.#judge.judge(bytes, { tunnels: this.naming.tunnels, ...options });
    // A rebuilt IP header has a checksum that nobody sent.
    const findings = judged.filter(({ depth, cause }) => !(isRebuilt && depth === 0 && cause === 'matches'));
    for (const finding of findings) finding.origin = origin;
    if (this.#judge.completed()) this.summary.unfixable++;
    this.#draft.findings.push(...findings);
    if (this.#options.labels) {
      this.#draft.parts ??= [];
      this.#draft.parts.push({ bytes: Uint8Array.from(bytes), options, findings });
    }
    this.#follow(findings, options, origin);
  }

  /** Goes on from the packet just judged to its flow, and to the stream or datagram that it is a part of. */
  #follow(findings: readonly Finding[], options: PacketOptions, origin: Finding['origin']): void {
    const { outline } = this.#judge;
    for (const finding of findings) {
      if (finding.cause !== 'matches' || !this.#evidence.isEmpty) this.#place(finding, outline);
    }
    if (this.#options.labels) this.#label(outline);
    const piece = outline.piece();
    if (piece) this.#reassemble(piece, findings, options, origin);
    else if (outline.last.kind === 'gte') this.#readStream(outline, origin);
  }

  #place(finding: Finding, outline: Outline): void {
    const span = outline.at(finding.depth);
    if (isOfFlow(finding)) finding.flow = this.#names.at(outline.view, span);
    if (finding.cause === 'matches') this.#evidence.takeGood(outline.view, span);
    else if (finding.cause === 'mismatch') this.#evidence.takeWrong(outline.view, span, finding, this.#draft);
  }

  #label(outline: Outline): void {
    const draft = this.#draft;
    draft.flow = this.#names.innermost(outline) ?? draft.flow;
    draft.tunnels ??= [];
    for (let depth = 0; depth < outline.count; depth++) {
      const name = tunnelNameOf(outline.at(depth));
      if (name && !draft.tunnels.includes(name)) draft.tunnels.push(name);
    }
  }

  #readStream(outline: Outline, origin: Finding['origin']): void {
    const { last } = outline;
    const unread = note(last, 'unread', origin === 'message' ? 'GTE inside GTE' : BROKEN_STREAM);
    const isUnread = origin === 'message' ? last.start < last.end : this.#streams.read(outline) > 0;
    if (isUnread) this.#draft.findings.push(unread);
  }

  #reassemble(
    piece: Piece,
    findings: readonly Finding[],
    options: PacketOptions,
    origin: Finding['origin'],
  ): void {
    const draft = this.#draft;
    const { outline } = this.#judge;
    const span = outline.at(piece.depth);
    const inside = findings.filter(({ depth }) => depth > piece.depth);
    draft.findings = draft.findings.filter((finding) => !inside.includes(finding));
    const flow = this.#names.at(outline.view, span);
    const missing = { ...note(span, 'missing-fragment', 'a datagram that never came whole'), flow };
    const share = { draft, inside, missing, isWaiting: true };
    draft.waitsFor++;

    const outcome = this.#reassembler.add(piece, share);
    if (outcome === 'repeat') settleAsPart(share);
    if (typeof outcome === 'string') return;
    settle(share, []);
    for (const owner of outcome.owners) settleAsPart(owner);
    // The first tunnel lay outside these fragments, or else it lies in their datagram.
    const plane = span.isTunnelled ? undefined : options.plane;
    const inherited = { plane, direction: options.direction, isSealed: origin === 'message' };
    if (outcome.bytes) this.#examineDatagram(outcome.bytes, outcome, inherited, origin);
    else
      draft.findings.push({
        ...note(span, 'malformed', 'its fragments add up to more than 65,535 bytes'),
        flow,
      });
  }

  #examineDatagram(
    bytes: Uint8Array,
    { link, addressSum = 0, largest }: Datagram<Share>,
    inherited: Partial<PacketOptions>,
    origin: Finding['origin'],
  ): void {
    const options = { ...inherited, link, addressSum };
    if (link === 'ip') this.#noteIfTunnel(bytes, options, largest);
    this.#examineInner(bytes, options, origin === 'message' ? origin : 'datagram', link === 'ip');
  }

  #noteIfTunnel(bytes: Uint8Array, options: PacketOptions, largest: number): void {
    const outline = this.#judge.walk(bytes, { tunnels: this.naming.tunnels, ...options });
    const ip = outline.at(0);
    if (ip.ip.version === 0 || !outline.last.isTunnelled) return;
    const detail = `${endsOf(outline.view, ip)}, in fragments of up to ${largest} bytes`;
    this.#draft.findings.push({ ...note(ip, 'tunnel-fragmented', detail), origin: 'datagram' });
  }

  #revise(draft: Draft, finding: Finding, cause: Cause): void {
    if (draft.isCounted) this.summary.remove(draft);
    finding.cause = cause;
    if (!draft.isCounted) return;
    this.summary.add(draft);
    this.#options.onRevised?.(draft);
  }
}

function settle(share: Share, findings: readonly Finding[]): void {
  if (!share.isWaiting) return;
  share.isWaiting = false;
  share.draft.waitsFor--;
  share.draft.findings.push(...findings);
}

function settleAsPart(share: Share): void {
  const covering = share.inside.filter(({ cause }) => cause === 'fragment');
  settle(share, covering);
}

/** IP in IP has no header of its own, so it is named for the packet inside. */
function tunnelNameOf(span: Span): string | undefined {
  if (span.within === 'quotation') return undefined;
  if (span.role === 'plane' || span.role === 'wrapper') return span.kind;
  return span.startsTunnel ? `${span.kind}-in-ip` : undefined;
}
