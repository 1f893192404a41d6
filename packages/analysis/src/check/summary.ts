import {
  CAUSES,
  type Cause,
  type Finding,
  PACKET_VERDICTS,
  type PacketVerdict,
  type Verdict,
  verdictOf,
} from '@underpass/inspect';
import { counted, grouped } from '../wording.ts';
import { isFault, type Report } from './report.ts';

/** The flows, or kinds of unread layer, that are told apart under one cause. The rest are counted together. */
const MAX_ROWS = 1024;
/** How often a wrong 16-bit value fits a given signature by chance. */
const CHANCE = 1 / 0xffff;
const ORDER = Object.keys(CAUSES);

/** A flow, or a kind of layer, and its packets. */
export interface Row {
  readonly name: string;
  packets: number;
  /** The index of the first. */
  readonly first: number;
}

export interface Certainty {
  readonly level: 'sure' | 'likely' | 'doubtful';
  readonly because: string;
}

/** The packets that have one cause. */
export interface Group {
  readonly cause: Cause;
  readonly verdict: Verdict;
  readonly packets: number;
  readonly meaning: string;
  readonly remedy: string | undefined;
  /** For a cause that rests on a match of 16 bits. */
  readonly certainty: Certainty | undefined;
  /** The largest is first. */
  readonly rows: readonly Row[];
  /** Whether there were more than are told apart. */
  readonly hasMoreRows: boolean;
}

interface Count {
  packets: number;
  hasMoreRows: boolean;
  readonly rows: Map<string, Row>;
}

/** A capture's findings by cause and flow. Its size does not grow with the capture. */
export class Summary {
  readonly verdicts: Record<PacketVerdict, number> = {
    good: 0,
    bad: 0,
    malformed: 0,
    truncated: 0,
    partial: 0,
    unchecked: 0,
  };
  packets = 0;
  /** Records whose partial checksums were completed for `onFixed`. */
  fixed = 0;
  /** Datagrams and GTE messages with partial checksums, which lie in no one record. */
  unfixable = 0;
  isFileCut = false;
  hasTunnel = false;
  /** Packets that are ICMP errors. Their checksums may be right, and they still show that something failed. */
  icmpErrors = 0;
  readonly #counts = new Map<Cause, Count>();
  /** Packets with anything that was cut or not read. */
  #incomplete = 0;
  #judgedAny = false;
  #late: PacketVerdict = 'good';

  /** Whether anything is bad or malformed. */
  get hasFault(): boolean {
    return this.verdicts.bad + this.verdicts.malformed > 0 || isFault(this.#late);
  }

  add(report: Report): void {
    this.#count(report, 1);
  }

  remove(report: Report): void {
    this.#count(report, -1);
  }

  /** For what came to light only at the end of the capture. */
  addLate(report: Report): void {
    this.#late = verdictOf(report.findings);
    this.#countCauses(report, 1);
  }

  /** From the worst. */
  groups(): Group[] {
    const counts = [...this.#counts].sort(([a], [b]) => ORDER.indexOf(a) - ORDER.indexOf(b));
    return counts.flatMap(([cause, { packets, rows, hasMoreRows }]) => {
      const { verdict, meaning, remedy } = CAUSES[cause];
      if (packets === 0 || meaning === undefined) return [];
      const sorted = [...rows.values()].sort((a, b) => b.packets - a.packets || a.first - b.first);
      const certainty = this.#certaintyOf(cause, packets);
      return { cause, verdict, packets, meaning, remedy, certainty, rows: sorted, hasMoreRows };
    });
  }

  /** "3 packets: 2 good, 1 bad." */
  totals(): string {
    if (this.packets === 0) return 'The capture holds no packets.';
    const shown = ['good' as const, ...PACKET_VERDICTS.slice(0, -1)].filter(
      (each) => this.verdicts[each] > 0,
    );
    const parts = shown.map((each) => `${grouped(this.verdicts[each])} ${each}`);
    return `${counted(this.packets, 'packet')}: ${parts.join(', ')}.`;
  }

  /** The summary's last line. It claims no more than was seen. */
  conclusion(): string {
    const faults = this.verdicts.bad + this.verdicts.malformed;
    const gap = this.#gap();
    if (this.hasFault) {
      const where = faults > 0 ? counted(faults, 'packet') : 'a GTE message that follows a missing segment';
      return `Found faults in ${where}${gap ? `, and ${gap}` : ''}.`;
    }
    if (!this.#judgedAny) return `No checksum was judged${gap ? `: ${gap}` : ''}.`;
    if (gap) return `No fault in what was read, but ${gap}.`;
    const arrived = this.#counts.get('seed-on-arrival')?.packets;
    if (arrived)
      return `No checksum is wrong, but ${counted(arrived, 'packet')} arrived unfinished: see the warning.`;
    return 'No sign of corruption.';
  }

  #gap(): string | undefined {
    if (this.#incomplete > 0) return `${counted(this.#incomplete, 'packet')} could not be checked in full`;
    if (this.isFileCut) return 'the file is cut short, so its end could not be checked';
    return this.#late === 'unchecked' ? 'the end of a GTE stream could not be checked' : undefined;
  }

  #count(report: Report, step: 1 | -1): void {
    this.packets += step;
    this.verdicts[report.verdict] += step;
    this.#countCauses(report, step);
    if (report.verdict !== 'good' && report.findings.some(isGap)) this.#incomplete += step;
  }

  #countCauses({ findings, index }: Report, step: 1 | -1): void {
    for (const finding of findings) {
      const { cause } = finding;
      this.#judgedAny ||= finding.expected !== null;
      if (cause === 'matches' || innermostWith(cause, findings) !== finding) continue;
      const count = this.#counts.get(cause) ?? this.#start(cause);
      count.packets += step;
      const name = finding.flow ?? finding.detail;
      if (name !== undefined) countRow(count, name, index, step);
    }
  }

  #start(cause: Cause): Count {
    const count = { packets: 0, hasMoreRows: false, rows: new Map() };
    this.#counts.set(cause, count);
    return count;
  }

  /** Each wrong checksum that fits no signature was one more try at fitting this one by chance. */
  #certaintyOf(cause: Cause, packets: number): Certainty | undefined {
    const { evidence } = CAUSES[cause];
    if (!evidence) return undefined;
    const unexplained = this.#counts.get('mismatch')?.packets ?? 0;
    const byChance = unexplained * CHANCE;
    const matches = evidence === 'flow' ? Math.floor(packets / 2) : packets;
    if (byChance > 0.01 && matches <= 1 + 4 * byChance)
      return {
        level: 'doubtful',
        because: `among ${grouped(unexplained)} other wrong checksums, chance can give as many matches`,
      };
    if (matches <= 1)
      return {
        level: 'likely',
        because: 'it rests on one match of 16 bits, which chance gives once in 65,535',
      };
    return { level: 'sure', because: `${counted(packets, 'packet')} fit, too many for chance` };
  }
}

/** A packet counts once for each cause. */
function innermostWith(cause: Cause, findings: readonly Finding[]): Finding | undefined {
  return findings.findLast((finding) => finding.cause === cause);
}

function isGap({ cause }: Finding): boolean {
  const { verdict } = CAUSES[cause];
  return verdict === 'truncated' || verdict === 'unchecked';
}

function countRow(count: Count, name: string, first: number, step: 1 | -1): void {
  const { rows } = count;
  const row = rows.get(name);
  if (row) {
    row.packets += step;
    if (row.packets === 0) rows.delete(name);
  } else if (step > 0) {
    if (rows.size < MAX_ROWS) rows.set(name, { name, packets: 1, first });
    else count.hasMoreRows = true;
  }
}
