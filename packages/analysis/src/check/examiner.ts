import { crc32 } from 'node:zlib';
import { type CaptureRecord, LinkType } from '@underpass/capture';
import {
  type Cause,
  type Finding,
  type Naming,
  note,
  type Outline,
  type Piece,
  type Span,
  verdictOf,
} from '@underpass/inspect';
import { Backlog } from '../follow/backlog.ts';
import { Follower } from '../follow/follower.ts';
import type { FollowedPacket } from '../follow/packet.ts';
import type { TunnelNames } from '../tunnel-names.ts';
import { BROKEN_STREAM } from '../wording.ts';
import { FlowEvidence } from './flow-evidence.ts';
import { endsOf, FlowNames } from './flow-names.ts';
import { Draft, isOfFlow, type Report } from './report.ts';
import { Summary } from './summary.ts';

const STREAM = { kind: 'gte', depth: 0, start: 0 } as const;
const FCS_LENGTH = 4;

export interface ExaminerOptions extends TunnelNames {
  /** Gives each report its `flow`, `tunnels` and `parts`. */
  readonly labels?: boolean | undefined;
  /** Is given each record with its partial checksums complete. Its bytes are lent for the call. */
  readonly onFixed?: ((record: CaptureRecord) => void) | undefined;
  /** Is given a report again, if a later packet of its flow shows a better cause. Its verdict stays. */
  readonly onRevised?: ((report: Report) => void) | undefined;
}

/** A fragment whose datagram is not yet whole. */
export interface Share {
  readonly draft: Draft;
  /** What it shows of the layers inside. If the datagram is completed, those are judged there instead. */
  readonly inside: Finding[];
  readonly missing: Finding;
  isWaiting: boolean;
}

/** Judges the checksums of the capture that its `follower` reads. */
export class Examiner {
  readonly summary: Summary = new Summary();
  readonly follower: Follower<Share>;
  readonly #options: ExaminerOptions;
  readonly #names = new FlowNames();
  readonly #evidence = new FlowEvidence<Draft>((draft, finding, cause) =>
    this.#revise(draft, finding, cause),
  );
  readonly #backlog: Backlog<Draft>;
  #draft = new Draft(0, []);

  constructor(options: ExaminerOptions = {}) {
    this.#options = options;
    this.follower = new Follower<Share>(
      {
        packet: (packet) => this.#examine(packet),
        fragmentLost: (_record, share, why) => this.#giveUp(share, why),
        fragmentRepeated: settleAsPart,
      },
      options,
    );
    this.#backlog = new Backlog(this.follower);
  }

  /** It has learnt the capture's tunnels, so with it any one record can be read again. */
  get naming(): Naming {
    return this.follower.naming;
  }

  /** The reports that are now final, in order. Those from a fragment on wait for its datagram. */
  takeReports(): Report[] {
    const drafts = this.#backlog.take();
    for (const draft of drafts) {
      draft.verdict = verdictOf(draft.findings);
      draft.isCounted = true;
      this.summary.add(draft);
    }
    return drafts;
  }

  /** For records that were read elsewhere. */
  examine(records: readonly CaptureRecord[]): Report[] {
    for (const record of records) this.follower.take(record);
    return this.takeReports();
  }

  /** Ends the capture, and returns the last reports. A caller that read the file itself passes its reader's warnings. */
  finish(warnings: readonly string[] = this.follower.warnings): Report[] {
    this.summary.isFileCut = warnings.length > 0;
    // Messages that waited behind a missing segment belong to no one packet, but still count.
    const late = new Draft(this.#draft.index, []);
    this.#draft = late;
    const { unreadable, cutOff } = this.follower.finish();
    if (unreadable + cutOff > 0) late.findings.push(note(STREAM, 'unread', BROKEN_STREAM));
    this.summary.addLate(late);
    return this.takeReports();
  }

  #examine(packet: FollowedPacket<Share>): Share | undefined {
    const { outline } = packet;
    const findings = packet.origin === 'record' ? this.#judgeRecord(packet) : this.#judgeWhole(packet);
    for (const finding of findings) {
      if (finding.cause !== 'matches' || !this.#evidence.isEmpty) this.#place(finding, outline);
    }
    if (this.#options.labels) this.#label(outline);
    if (packet.fragment) return this.#shareOf(packet, packet.fragment, findings);
    if (outline.last.kind === 'gte') this.#noteUnreadStream(packet);
    return undefined;
  }

  #judgeRecord(packet: FollowedPacket): Finding[] {
    const findings = packet.judge();
    this.#draft = new Draft(packet.record.index, findings);
    this.#backlog.add(this.#draft);
    const { last } = packet.outline;
    this.summary.hasTunnel ||= last.isTunnelled;
    if (last.within === 'quotation') this.summary.icmpErrors++;
    this.#options.onFixed?.(this.#fixed(packet));
    return findings;
  }

  /** A frame that ended in a correct check sequence still does afterwards. */
  #fixed(packet: FollowedPacket): CaptureRecord {
    const { record } = packet;
    if (!packet.canComplete) return record;
    this.summary.fixed++;
    const { view } = packet.arena;
    const fcs = packet.record.limit - FCS_LENGTH;
    const frame = record.bytes.subarray(0, -FCS_LENGTH);
    const hasFcs = record.linkType === LinkType.ethernet && view.getUint32(fcs, true) === crc32(frame);
    packet.complete();
    if (hasFcs) view.setUint32(fcs, crc32(frame), true);
    return record;
  }

  /** The findings on a datagram or a GTE message go to the record that completed it. */
  #judgeWhole(packet: FollowedPacket<Share>): Finding[] {
    const draft = this.#draft;
    const isRebuilt = packet.link === 'ip';
    if (packet.origin === 'datagram') {
      settle(packet.owners.at(-1) as Share, []);
      for (const owner of packet.owners) settleAsPart(owner);
    }
    if (isRebuilt) this.#noteIfTunnel(packet);
    // A rebuilt IP header has a checksum that nobody sent.
    const findings = packet
      .judge()
      .filter(({ depth, cause }) => !(isRebuilt && depth === 0 && cause === 'matches'));
    for (const finding of findings) finding.origin = packet.isSealed ? 'message' : 'datagram';
    if (packet.canComplete) this.summary.unfixable++;
    draft.findings.push(...findings);
    if (this.#options.labels) {
      draft.parts ??= [];
      draft.parts.push({ bytes: packet.bytes().slice(), options: packet.options(), findings });
    }
    return findings;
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

  #noteUnreadStream(packet: FollowedPacket): void {
    const { stream, isSealed } = packet;
    const { last } = packet.outline;
    const isUnread = isSealed ? last.start < last.end : stream && stream.unreadable + stream.cutOff > 0;
    if (isUnread)
      this.#draft.findings.push(noteOn(packet, last, 'unread', isSealed ? 'GTE inside GTE' : BROKEN_STREAM));
  }

  #noteIfTunnel(packet: FollowedPacket): void {
    const { outline, largestFragment } = packet;
    const ip = outline.at(0);
    if (ip.ip.version === 0 || !outline.last.isTunnelled) return;
    const detail = `${endsOf(outline.view, ip)}, in fragments of up to ${largestFragment} bytes`;
    this.#draft.findings.push({ ...noteOn(packet, ip, 'tunnel-fragmented', detail), origin: 'datagram' });
  }

  /** Holds the record's report back until the fate of its fragment is known. */
  #shareOf(packet: FollowedPacket, piece: Piece, findings: readonly Finding[]): Share {
    const draft = this.#draft;
    const { outline } = packet;
    const span = outline.at(piece.depth);
    const inside = findings.filter(({ depth }) => depth > piece.depth);
    draft.findings = draft.findings.filter((finding) => !inside.includes(finding));
    draft.waitsFor++;
    const missing = noteOn(packet, span, 'missing-fragment', 'a datagram that never came whole');
    missing.flow = this.#names.at(outline.view, span);
    return { draft, inside, missing, isWaiting: true };
  }

  #giveUp(share: Share, why: 'incomplete' | 'oversize'): void {
    const { draft, inside, missing } = share;
    if (why === 'incomplete') settle(share, [...inside, missing]);
    else if (draft !== this.#draft) settleAsPart(share);
    else
      settle(share, [
        { ...missing, cause: 'malformed', detail: 'its fragments add up to more than 65,535 bytes' },
      ]);
  }

  #revise(draft: Draft, finding: Finding, cause: Cause): void {
    if (draft.isCounted) this.summary.remove(draft);
    finding.cause = cause;
    if (!draft.isCounted) return;
    this.summary.add(draft);
    this.#options.onRevised?.(draft);
  }
}

function noteOn(packet: FollowedPacket, { kind, depth, start }: Span, cause: Cause, detail: string): Finding {
  return note({ kind, depth, start: start - packet.start }, cause, detail);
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
