import { CAUSES, type Finding, type PacketVerdict } from '@underpass/inspect';
import { counted, grouped } from './wording.ts';

/** In a capture taken before offload most packets are partial, and a few show how. Every bad one is listed. */
const MAX_LISTED = 10;

export function findingLines(index: number, findings: readonly Finding[]): string {
  const lastPositions = new Map(findings.map(({ layer }, position) => [layer, position]));
  const seen = new Set<string>();
  let text = '';
  for (const [position, { layer, cause, found, expected }] of findings.entries()) {
    let place = lastPositions.get(layer) === position ? '' : 'outer ';
    if (seen.has(layer)) place = 'inner ';
    seen.add(layer);
    const { verdict, why } = CAUSES[cause];
    if (verdict !== 'bad' && verdict !== 'partial' && verdict !== 'truncated') continue;
    const values =
      found === null || expected === null ? '' : ` (found ${hex(found)}, expected ${hex(expected)})`;
    text += `packet ${index}: ${place}${layer} checksum is ${verdict}${values}: ${why}\n`;
  }
  return text;
}

function hex(value: number): string {
  return `0x${value.toString(16).padStart(value > 0xffff ? 8 : 4, '0')}`;
}

export class CheckSummary {
  fixed = 0;
  partialInStreams = 0;
  hasLateCorruption = false;
  readonly #packets = { good: 0, bad: 0, partial: 0, truncated: 0 };
  readonly #holding = { rco: 0, absent: 0, fragment: 0, zeroHeader: 0 };

  add(verdict: PacketVerdict, findings: readonly Finding[]): void {
    this.#packets[verdict]++;
    if (findings.some(({ cause }) => cause === 'remote')) this.#holding.rco++;
    if (findings.some(({ cause }) => cause === 'zero')) this.#holding.absent++;
    if (findings.some(({ cause }) => cause === 'fragment')) this.#holding.fragment++;
    if (findings.some(({ cause }) => cause === 'zero-header')) this.#holding.zeroHeader++;
  }

  /** Whether the packet just added gets lines of its own. */
  isListed(verdict: PacketVerdict): boolean {
    return verdict === 'bad' || this.#packets[verdict] <= MAX_LISTED;
  }

  toText(fixPath: string | undefined): string {
    const { good, bad, partial, truncated } = this.#packets;
    const total = good + bad + partial + truncated;
    const parts = Object.entries(this.#packets).flatMap(([name, count]) =>
      count ? `${grouped(count)} ${name}` : [],
    );
    const lines = [
      total === 0 ? 'The capture holds no packets.' : `${counted(total, 'packet')}: ${parts.join(', ')}.`,
      ...this.#explanations(),
      ...this.#fixLines(fixPath),
    ];
    return `${total > good ? '\n' : ''}${lines.join('\n')}\n`;
  }

  #explanations(): string[] {
    const { bad, partial, truncated } = this.#packets;
    const { rco, absent, fragment, zeroHeader } = this.#holding;
    const sentences: [number, string][] = [
      [bad - zeroHeader, 'really corrupt, or summed wrongly by the sender. A receiver would drop these.'],
      [
        zeroHeader,
        'the IPv4 header checksum is zero. If they were captured on their sender, its NIC may have filled it in later.',
      ],
      [
        partial,
        'captured before offload finished the checksum. tcpdump calls these bad, but this is normal on the sending host, on loopback and on virtual links.',
      ],
      [
        rco,
        'an inner checksum is left to the receiver by Remote Checksum Offload. tcpdump calls it bad, but it is right once derived.',
      ],
      [
        truncated,
        'cut short, so not every checksum could be judged. Capture with a larger snap length (tcpdump -s 0).',
      ],
      [fragment, 'fragments, whose transport checksum cannot be judged.'],
      [absent, 'sent with no UDP checksum, which is allowed.'],
    ];
    const lines = sentences.flatMap(([count, text]) =>
      count > 0 ? `  ${counted(count, 'packet')}: ${text}` : [],
    );
    if (bad === 0 && !this.hasLateCorruption) lines.push('No sign of corruption.');
    if (Math.max(partial, truncated) > MAX_LISTED) {
      lines.push(`Only the first ${MAX_LISTED} partial or truncated packets are listed; --json lists all.`);
    }
    return lines;
  }

  #fixLines(path: string | undefined): string[] {
    if (path === undefined)
      return this.#packets.partial > 0
        ? ['--fix OUT writes a copy with the partial checksums completed.']
        : [];
    const lines = [
      `Completed the checksums of ${counted(this.fixed, 'packet')} in ${path === '-' ? 'the output' : path}.`,
    ];
    if (this.partialInStreams > 0) {
      lines.push(
        `Left ${counted(this.partialInStreams, 'GTE message')} partial; decap the streams first to fix them.`,
      );
    }
    return lines;
  }
}
